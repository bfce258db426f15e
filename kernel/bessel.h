// The integrals of special/gig.py, by the trapezoid rule that special/bessel.py derives.

struct Bessel {
    Vector log_scaled, up, down, derivative; // the ratios to the next orders are not logarithms
};

// For nu >= 0 and x between 1e-100 and 1e150. The nodes go outwards until no lane gains any more.
inline Bessel bessel_k(Vector nu, Vector x) {
    Vector r = sqrt(nu * nu + x * x), excess = nu * (nu / (r + x));
    Vector above = (nu + excess) / x, ratio = 1 + above;
    Vector mode = log(ratio) + (above - (ratio - 1)) / ratio;
    Vector root = x / sqrt(2 * (r + nu)), step = 1 / (1.26 * sqrt(r + 8.5));
    Vector growth = small_expm1(step / 2), decay = 1 / (1 + growth);
    Vector total = broadcast(1), tilted = broadcast(1), first{};

    // With m = expm1(|s|/2) and v = exp(-|s|/2), nothing cancels however short the step.
    // Finished lanes step on too, so that a node need not wait for the exponential before it.
    for (bool leftwards : {false, true}) {
        Vector s{}, m{}, v = broadcast(1);
        for (Mask open = s == s; any(open);) {
            s += step;
            m = m * (1 + growth) + growth;
            v *= decay;
            Vector rise = m * (m + 2), bend = root * m * (1 + v), fall = v * v;
            Vector slope = leftwards ? rise * fall - s : s - rise;
            Vector mass = open ? exp(nu * slope - bend * bend, -700) : Vector{};
            Vector turned = mass * (leftwards ? 1 + rise : fall);
            total += mass, tilted += turned, first += leftwards ? -s * mass : s * mass;
            open = (mass > 1e-14 * total) | (turned > 1e-14 * tilted);
        }
    }
    Vector down = tilted / (total * ratio);
    return {log(step * total / 2) + nu * mode - excess, down + 2 * nu / x, down,
            mode + first / total};
}

inline double digamma(double x) {
    double shift = 0;
    for (; x < 15; x++)
        shift += 1 / x;
    double t = 1 / (x * x);
    double series = t * (1. / 12 - t * (1. / 120 - t * (1. / 252 - t * (1. / 240 - t / 132))));
    return std::log(x) - 0.5 / x - series - shift;
}

// `out` is (4, n): the log of the integral plus sqrt(chi psi), E[Y], E[1/Y] and E[log Y].
void gig_integrals(Index n, const double *lams, const double *chis, const double *psis,
                   double *out) {
    double known_shape = -1, log_gamma = 0, log_mean = 0; // neighbours mostly share a law
    for (Index first = 0; first < n; first += LANES) {
        Vector lam, chi, psi, found[4] = {};
        for (int l = 0; l < LANES; l++) {
            Index i = std::min(first + l, n - 1);
            lam[l] = lams[i], chi[l] = chis[i], psi[l] = psis[i];
        }
        Mask inner = (chi > 0) & (psi > 0), flip = lam < 0;
        if (any(inner)) {
            Vector a = sqrt(inner ? chi : broadcast(1)), b = sqrt(inner ? psi : broadcast(1));
            Vector scale = a / b, log_scale = log(scale);
            Bessel k = bessel_k(flip ? -lam : lam, a * b);
            found[0] = LOG_2 + lam * log_scale + k.log_scaled;
            found[1] = (flip ? k.down : k.up) * scale;
            found[2] = (flip ? k.up : k.down) / scale;
            found[3] = (flip ? -k.derivative : k.derivative) + log_scale;
        }
        if (any(~inner)) { // on an edge, Y or 1/Y is gamma
            Vector rates = (chi + psi) / 2, log_rates = log(rates);
            for (int l = 0; l < LANES; l++) {
                if (inner[l])
                    continue;
                bool inverse = !(psi[l] > 0);
                double shape = std::max(inverse ? -lam[l] : lam[l], 0.0);
                if (shape != known_shape)
                    known_shape = shape, log_gamma = std::lgamma(shape), log_mean = digamma(shape);
                found[0][l] = log_gamma - shape * log_rates[l];
                found[1 + inverse][l] = shape / rates[l];
                found[2 - inverse][l] = rates[l] / std::max(shape - 1, 0.0);
                found[3][l] = (log_mean - log_rates[l]) * (inverse ? -1 : 1);
            }
        }
        for (int field = 0; field < 4; field++)
            for (int l = 0; l < LANES && first + l < n; l++)
                out[field * n + first + l] = found[field][l];
    }
}
