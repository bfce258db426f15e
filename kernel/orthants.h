// Expectation propagation, as in special/orthants.py. Each lane has one value of y.

// Normal(a, 1) given that it is positive.
struct Truncated {
    Vector mean, variance;
    Vector ratio, exponent; // Φ(a) exp(a²/2) is ratio × exp(exponent)
};

inline Truncated truncated(Vector a) {
    // For x ≥ 0, φ(x) / Φ(-x) = x + 1 / (x + rest). This is Chebyshev's interpolant of
    // (x + 4) rest in (x - 4) / (x + 4), with an error of 5e-13.
    constexpr double series[] = {
        3.45986993498542,       -1.8535921784838423,    0.14950199485205978,
        0.44574305568724276,    -0.1586867578808893,    -0.13000727874898213,
        0.08245702659737826,    0.04192774966472436,    -0.03849517279941256,
        -0.014672401111219474,  0.01723570160467884,    0.005566602312806927,
        -0.007482629718547565,  -0.002267242768500261,  0.003115882813032149,
        0.0009546088681292304,  -0.0011947094148401047, -0.0003845111252288749,
        0.00038525963423107054, 0.0001310395614481603,  -8.865583365930435e-05,
        -3.153614455869596e-05, 1.0399791894073375e-05, 3.8176571166717435e-06};
    constexpr double PEAK = 0.3989422804014327; // φ(0)
    const Vector x = larger(a, -a), inverse = 1 / (x + 4);
    const Vector rest = estrin<24>(series, (x - 4) * inverse) * inverse;
    const Vector excess = 1 / (x + rest), tail_ratio = PEAK / (x + excess);
    const Vector bell = exp(-a * a / 2), inside = 1 - tail_ratio * bell;
    const Vector mills = PEAK * bell / inside;
    const Mask is_tail = a < 0;
    return {is_tail ? excess : a + mills,
            is_tail ? excess * (rest - excess) : 1 - mills * (a + mills),
            is_tail ? tail_ratio : inside, is_tail ? Vector{} : a * a / 2};
}

// The posterior of one event at LANES values of y, in the coordinates W - z.
class Propagation {
  public:
    explicit Propagation(Index k) : k(k), memory((k + 6) * k * LANES) {}

    // Returns log P. `slope` and `curvature` then have its derivatives.
    Vector run(const Orthants &events, Index i, Vector root) {
        begin(events, i, root);
        Vector log_p{};
        for (int sweep = 1; sweep <= events.sweeps; sweep++)
            for (Index j = 0; j < k; j++)
                update(j, sweep == events.sweeps, log_p);
        for (Index j = 0; j < k; j++)
            log_p += (mean(j) * shift(j) - z(j) * unscaled_slope(j)) / 2;
        if (events.corrects)
            log_p += correction();
        const Vector bounded = smaller(factor, broadcast(1e140));
        return smaller(log_p, Vector{}) * bounded * bounded;
    }
    Vector slope(Index j) { return unscaled_slope(j) * factor; }
    Vector curvature(Index j, Index l) {
        return precision(j) * (covariance(j, l) * precision(l) - (j == l ? 1.0 : 0.0));
    }

  private:
    const Index k;
    std::vector<double> memory;
    Vector factor{},
        shrinkage{}; // of the thresholds; and of the determinant, until its log is taken

    Unaligned &at(Index row, Index j) {
        return reinterpret_cast<Unaligned *>(memory.data())[row * k + j];
    }
    Unaligned &z(Index j) { return at(0, j); }
    Unaligned &mean(Index j) { return at(1, j); }
    Unaligned &precision(Index j) { return at(2, j); }
    Unaligned &shift(Index j) { return at(3, j); }
    Unaligned &regression(Index j) { return at(4, j); }
    Unaligned &skewness(Index j) { return at(5, j); }
    Unaligned &covariance(Index j, Index l) { return at(6 + std::max(j, l), std::min(j, l)); }
    Vector unscaled_slope(Index j) { return shift(j) - precision(j) * mean(j); }

    void begin(const Orthants &events, Index i, Vector root) {
        const Vector inverse_root = 1 / root;
        factor = shrinkage = broadcast(1);
        for (Index j = 0; j < k; j++) {
            z(j) = events.offsets[i * k + j] * inverse_root - events.drifts[i * k + j] * root;
            factor = larger(factor, z(j) * (1 / events.farthest));
        }
        const Vector inverse_factor = 1 / factor;
        for (Index j = 0; j < k; j++) {
            z(j) = larger(z(j) * inverse_factor, broadcast(-10 * events.farthest));
            mean(j) = -z(j), precision(j) = shift(j) = Vector{};
            for (Index l = 0; l <= j; l++)
                covariance(j, l) = broadcast(events.correlations[(i * k + j) * k + l]);
        }
    }

    Vector correction() {
        Vector total{};
        for (Index j = 0; j < k; j++) {
            const Vector own = smaller(larger(skewness(j), Vector{}), broadcast(2));
            skewness(j) = own / (covariance(j, j) * sqrt(covariance(j, j)));
            for (Index l = 0; l < j; l++) {
                const Vector shared = covariance(j, l);
                total += skewness(j) * skewness(l) * shared * shared * shared;
            }
        }
        return total / 6;
    }

    void update(Index j, bool is_last, Vector &log_p) {
        const Vector before = covariance(j, j), inverse = 1 / before;
        const Vector cavity_precision = larger(inverse - precision(j), broadcast(1));
        const Vector cavity_shift = mean(j) * inverse - shift(j);
        const Vector spread = 1 / sqrt(cavity_precision);
        const Truncated own = truncated(cavity_shift * spread);
        const Vector inverse_share = 1 / own.variance, new_mean = own.mean * spread;
        const Vector variance = own.variance * spread * spread;
        precision(j) = cavity_precision * (inverse_share - 1);
        shift(j) = new_mean * cavity_precision * inverse_share - cavity_shift;

        shrinkage *= variance * inverse;
        if (is_last) {
            skewness(j) = (own.mean - cavity_shift * spread) *
                          (own.mean * own.mean - own.variance) * inverse_share *
                          sqrt(inverse_share);
            shrinkage *= own.ratio * own.ratio * inverse_share;
            log_p += own.exponent - own.mean * own.mean * inverse_share / 2;
        }
        if ((is_last && j == k - 1) || any((shrinkage < 1e-100) | (shrinkage > 1e100)))
            log_p += log(shrinkage) / 2, shrinkage = broadcast(1);

        const Vector move = new_mean - mean(j), loss = before - variance;
        for (Index l = 0; l < k; l++)
            regression(l) = covariance(j, l) * inverse;
        for (Index l = 0; l < k; l++) {
            const Vector own_slope = regression(l), lost = own_slope * loss;
            mean(l) += own_slope * move;
            for (Index m = 0; m <= l; m++)
                at(6 + l, m) -= lost * regression(m);
        }
        for (Index l = 0; l < k; l++)
            covariance(j, l) = regression(l) * variance;
        mean(j) = new_mean;
    }
};

// Up to LANES of the values from `from` on. Lanes beyond `count` get the `filler`.
inline Vector load_some(const double *from, Index count, double filler) {
    if (count >= LANES)
        return load(from);
    Vector values = broadcast(filler);
    for (Index l = 0; l < count; l++)
        values[l] = from[l];
    return values;
}

void orthants(const Orthants &events) {
    const Index k = events.k, J = events.n_nodes, n_sums = 2 * k + k * k;
    Propagation posterior(k);
    std::vector<double> memory(n_sums * LANES);
    Unaligned *sums = reinterpret_cast<Unaligned *>(memory.data()), *second = sums + 2 * k;
    for (Index i = 0; i < events.n; i++) {
        // The sums are relative to the highest term so far, at `peak`.
        double peak = -1e300;
        Vector total{};
        std::fill(memory.begin(), memory.end(), 0.0);
        for (Index first = 0; first < J; first += LANES) {
            const Index at = i * J + first, count = std::min<Index>(J - first, LANES);
            const Vector root = sqrt(load_some(events.y + at, count, 1));
            const Vector log_p = posterior.run(events, i, root);
            for (Index l = 0; l < count; l++)
                events.log_p[at + l] = log_p[l];
            if (!events.log_weights)
                continue;
            const Vector log_terms = load_some(events.log_weights + at, count, -INFINITY) + log_p;
            const double old_peak = peak;
            for (Index l = 0; l < count; l++)
                peak = std::max(peak, log_terms[l]);
            const Vector fade = exp(broadcast(old_peak - peak)), weight = exp(log_terms - peak);
            total = total * fade + weight;
            for (Index j = 0; j < k; j++) {
                const Vector slope = weight * posterior.slope(j);
                sums[j] = sums[j] * fade + slope * root;
                sums[k + j] = sums[k + j] * fade + slope / root;
                for (Index l = 0; l <= j; l++)
                    second[j * k + l] = second[j * k + l] * fade + slope * posterior.slope(l) +
                                        weight * posterior.curvature(j, l);
            }
        }
        const double scale = sum(total) > 0 ? 1 / sum(total) : 0;
        for (Index j = 0; j < k; j++) {
            events.times_root[i * k + j] = scale * sum(sums[j]);
            events.over_root[i * k + j] = scale * sum(sums[k + j]);
            for (Index l = 0; l <= j; l++)
                events.second[(i * k + j) * k + l] = events.second[(i * k + l) * k + j] =
                    scale * sum(second[j * k + l]);
        }
    }
}
