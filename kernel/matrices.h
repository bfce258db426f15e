// Stacks of small matrices, for which LAPACK's calls cost more than their arithmetic.
#pragma once

#include <algorithm>
#include <cmath>

#include "arguments.h"

// From A, its Cholesky factor L, W = inverse of L, the inverse of A, and the log determinant, which
// is not finite unless A is positive definite. The upper triangles of L and W are left as they are.
inline double factorize(Index p, const double *A, double *L, double *W, double *inverse) {
    double log_determinant = 0;
    for (Index i = 0; i < p; i++) {
        for (Index j = 0; j <= i; j++) {
            double rest = A[i * p + j];
            for (Index k = 0; k < j; k++)
                rest -= L[i * p + k] * L[j * p + k];
            L[i * p + j] = j < i ? rest * W[j * p + j] : std::sqrt(rest);
        }
        log_determinant += 2 * std::log(L[i * p + i]);
        std::fill_n(W + i * p, i, 0.0);
        W[i * p + i] = 1 / L[i * p + i];
        for (Index k = 0; k < i; k++)
            for (Index j = 0; j <= k; j++)
                W[i * p + j] -= L[i * p + k] * W[i * p + i] * W[k * p + j];
    }
    std::fill_n(inverse, p * p, 0.0);
    for (Index k = 0; k < p; k++)
        for (Index i = 0; i <= k; i++)
            for (Index j = 0; j <= k; j++)
                inverse[i * p + j] += W[k * p + i] * W[k * p + j];
    return log_determinant;
}
