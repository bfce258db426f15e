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

inline Mask is_usual(Vector v) { return (v == 0) | ((v > 1e-100) & (v < 1e100)); }

// The integrals of GIG densities: the log of each plus sqrt(chi psi), E[Y], E[1/Y] and E[log Y].
class GIGIntegrals {
    double known_shape = -1, log_gamma = 0, log_mean = 0; // neighbours mostly share a law

  public:
    Vector found[4] = {};

    // Returns whether the arguments are within the range in which that works.
    bool compute(Vector lam, Vector chi, Vector psi) {
        if (any(~(is_usual(chi) & is_usual(psi) & (lam * lam < 1e8) & (chi + psi > 0))))
            return false;
        const Mask inner = (chi > 0) & (psi > 0), flip = lam < 0;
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
            const Mask inverse = ~(psi > 0);
            const Vector rate = (chi + psi) / 2, log_rate = log(rate);
            const Vector shape = larger(inverse ? -lam : lam, Vector{});
            Vector log_gammas, log_means;
            for (int l = 0; l < LANES; l++) {
                if (!inner[l] && shape[l] != known_shape)
                    known_shape = shape[l], log_gamma = std::lgamma(known_shape),
                    log_mean = digamma(known_shape);
                log_gammas[l] = log_gamma, log_means[l] = log_mean;
            }
            const Vector mean = shape / rate, of_inverse = rate / larger(shape - 1, Vector{});
            found[0] = inner ? found[0] : log_gammas - shape * log_rate;
            found[1] = inner ? found[1] : inverse ? of_inverse : mean;
            found[2] = inner ? found[2] : inverse ? mean : of_inverse;
            found[3] = inner ? found[3] : inverse ? log_rate - log_means : log_means - log_rate;
        }
        return true;
    }
};

// Returns whether every argument was in range.
bool gig_posteriors(const GIGRows &rows) {
    GIGIntegrals integrals;
    std::vector<double> log_norms(rows.G + LANES);
    for (Index first = 0; first < rows.G; first += LANES) {
        double law[3][LANES];
        for (int l = 0; l < LANES; l++)
            for (int k = 0; k < 3; k++)
                law[k][l] = rows.laws[3 * std::min(first + l, rows.G - 1) + k];
        if (!integrals.compute(load(law[0]), load(law[1]), load(law[2])))
            return false;
        store(&log_norms[first], integrals.found[0]);
    }
    const Index size = rows.G * rows.n;
    for (Index first = 0, g = 0; first < size; first += LANES) {
        Vector lam, chi, psi, delta, rho, log_norm;
#pragma GCC unroll 8
        for (int l = 0; l < LANES; l++) {
            const Index i = std::min(first + l, size - 1);
            g += i == (g + 1) * rows.n;
            lam[l] = rows.laws[3 * g], chi[l] = rows.laws[3 * g + 1], psi[l] = rows.laws[3 * g + 2];
            delta[l] = rows.delta[i], rho[l] = rows.rho[rows.share_rho ? g : i];
            log_norm[l] = log_norms[g];
        }
        if (!integrals.compute(lam - rows.dimension / 2.0, chi + delta, psi + rho))
            return false;
        // Take off sqrt((chi + delta)(psi + rho)) - sqrt(chi psi) - sqrt(delta rho), without
        // subtracting.
        const Vector a = sqrt(chi), b = sqrt(psi), d = sqrt(delta), r = sqrt(rho);
        const Vector total = sqrt((chi + delta) * (psi + rho)) + d * r + a * b + 1e-300;
        integrals.found[0] =
            integrals.found[0] - log_norm - (a * r - b * d) * (a * r - b * d) / total;
        for (int field = 0; field < 4; field++)
            if (double *to = rows.out + field * size + first; first + LANES <= size)
                store(to, integrals.found[field]);
            else
                for (int l = 0; first + l < size; l++)
                    to[l] = integrals.found[field][l];
    }
    return true;
}
