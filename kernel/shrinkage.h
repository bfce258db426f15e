// As `shrink_eigenvalues` in em/shrinkage.py, with the same names. There it is 80 small calls.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "arguments.h"

// The p eigenvalues of one scatter against its target, in units of their typical size.
struct Spectrum {
    std::vector<double> s;
    double rows, order, own, noise, lower, upper, size = INFINITY;

    Spectrum(Index p, const double *eigenvalues, double rows, double order, double own)
        : s(eigenvalues, eigenvalues + p), rows(rows), order(order), own(own),
          noise(order / std::max(rows - 1, 1e-3)),
          lower(std::pow(std::max(1 - std::sqrt(noise), 1e-50), 2)),
          upper(std::pow(1 + std::sqrt(noise), 2)) {
        for (double &value : s)
            value = std::max(value, 1e-30);
        std::vector<double> sorted(s);
        std::sort(sorted.begin(), sorted.end(), // a NaN must not break the order
                  [](double a, double b) { return a < b || (std::isnan(b) && !std::isnan(a)); });
        std::partial_sum(sorted.begin(), sorted.end(), sorted.begin());
        for (Index j = 0; j < p; j++)
            size = std::min(sorted[j] / std::max(p - (p - 1 - j) * upper, 1e-100), size);
        for (double &value : s)
            value /= size;
    }

    // The cross-validated likelihood of each of K shares, over that of the best.
    void find_odds(Index K, const double *shares, double outlying, double *odds) const {
        const double p = s.size();
        std::vector<double> inner(s), loss(K);
        for (double &value : inner)
            value = std::min(std::max(value, lower / outlying), upper * outlying);
        const double mean = std::accumulate(inner.begin(), inner.end(), 0.0) / p;
        for (double &value : inner)
            value /= mean;
        for (Index k = 0; k < K; k++) {
            double fit = 0, log_volume = 0, volume = 1;
            for (double value : inner) {
                const double tried = value + shares[k] * (1 - value);
                fit += value / tried / p;
                volume *= tried;
                if (volume < 1e-100 || volume > 1e100) // one logarithm serves many factors
                    log_volume += std::log(volume), volume = 1;
            }
            const double leverage = fit * noise * (1 - shares[k] * (1 - own));
            const double left_out = std::max(leverage, 1.0) / std::max(1 - leverage, 1e-3);
            loss[k] = log_volume + std::log(volume) + p * (std::log(fit) + left_out);
        }
        const double least = *std::min_element(loss.begin(), loss.end());
        for (Index k = 0; k < K; k++)
            odds[k] = std::exp((least - loss[k]) * rows / 2);
    }

    // Writes the eigenvalues under the target's `share`, and returns the penalty.
    double shrink(double share, double free, double *values) const {
        const Index p = s.size();
        const double below = std::pow(std::log(lower), 2), above = std::pow(std::log(upper), 2);
        double penalty = 0, total = 0;
        for (Index j = 0; j < p; j++) {
            double move = std::log1p(share * (1 / s[j] - 1));
            move *= std::min((s[j] < 1 ? below : above) / (move * move + 1e-300), 1.0);
            const double factor = std::exp(move), value = values[j] = s[j] * factor;
            const double each =
                std::min((std::abs(value - s[j]) + 1e-12) / (std::abs(1 - s[j]) + 1e-12), share);
            const double divergence = rows * each / (1 - each) * (1 / value + std::log(value) - 1);
            penalty += (divergence - free * (1 - own) * order / 2 * std::log(each)) / 2;
            total += 1 / factor;
        }
        for (Index j = 0; j < p; j++)
            values[j] *= size * total / p;
        return penalty;
    }
};

// Turns the odds (G, K) into posteriors. Each matrix takes the others' posteriors as its prior.
inline std::vector<double> pooled_posteriors(Index G, Index K, const std::vector<double> &odds) {
    std::vector<double> posterior(G * K, 0.0), totals(K);
    for (int round = 0; round < (G > 1 ? 4 : 1); round++) {
        std::fill(totals.begin(), totals.end(), 0.0);
        for (Index i = 0; i < G * K; i++)
            totals[i % K] += posterior[i];
        for (Index g = 0; g < G; g++) {
            double *own = &posterior[g * K], sum = 0;
            for (Index k = 0; k < K; k++)
                sum += own[k] = odds[g * K + k] * (totals[k] - own[k] + 1.0 / K);
            for (Index k = 0; k < K; k++)
                own[k] /= sum;
        }
    }
    return posterior;
}
