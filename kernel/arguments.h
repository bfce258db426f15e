// What the routines read and write. Arrays are in C order unless they have strides.
#pragma once

#include <cstddef>
#include <cstdint>

using Index = std::ptrdiff_t;

constexpr Index TERMS = 8; // of the polynomial in a table's cell

// n rows of float or double, in place. Strides are in bytes.
struct Rows {
    const char *values;
    Index n, row_stride, column_stride;
    bool single;
    const std::int64_t *columns; // (p), those that are read
    Index n_missing;             // cells of each row that are NaN among those
    Index n_factors;             // categorical covariates
    const std::int64_t *levels;  // (n, n_factors), positions among the levels of all of them
};

// G components on those p columns. They may be one mixture of a stack of `total` components,
// and then every axis of length G below is a part of one of that length.
struct Components {
    Index G, total, p, n_levels;
    const double *locations; // (G, p)
    const double *whiteners; // (G, p, p), lower triangular; or if `diagonal`, (G, p)
    const double *skewness;  // (G, p), whitened
    const double *rho;       // (G), at least the squared length of that
    const double *added;     // (G), to every squared distance
    const double *constants; // (G), log weight and normalization
    const double *shifts;    // (G, n_levels, p), of the location at each level
    const double *precisions,
        *slopes; // (G, p, p), and those times the skewness; if cells are missing
    bool diagonal;
};

// The posteriors of Y, as polynomials on cells of log distance or else given for each row. If rows
// miss cells, polynomials serve only components without skewness.
struct Posteriors {
    double start, width;
    Index n_cells;
    const double *polynomials; // (2, G, n_cells, TERMS): log evidence, E[1/Y]; NaN if unserved
    const double *given;       // (4, G, n): log evidence, E[Y], E[1/Y], E[log Y]
    // With those, for rows that miss cells, (4, G, n): the distance, the linear term, rho, and what
    // the cells add to the log of the constant.
    const double *measures;
};

// Any pointer but `left` may be null.
struct Pass {
    const double *weights;       // (n)
    const std::int64_t *labels;  // (n), negative if unknown
    const std::uint8_t *allowed; // (classes, G)
    const double *log_terms;     // (G, n), added to the components' log joint densities
    const double *noise;         // (n), the log joint density of one more component
    const double *memberships;   // (G, n); if given they are the shares, and Y is 1
    std::uint8_t *left;          // (n), set for the rows that the caller must do itself
    double *log_density;         // (n)
    double *shares;              // (G, n)
    double *totals;              // (3): log-likelihood, the noise's count, largest distance
    double *scalars;             // (5, G): count, Y, 1/Y, log Y, least distance
    double *vectors;             // (2, G, p): Z, Z/Y
    double *scatter;             // (G, p, p): ZZ'/Y; or of diagonal components, (G, p)
    double *moments;             // (G, n_cells, TERMS): powers of the offset in each cell
    double *unseen;              // (G, 1 + p, p), as in residuals.h
    double *by_level;            // (G, n_levels, 2 + p): count, 1/Y, Z/Y
    double *over_y;              // (G, n), each row's term in the sum of 1/Y
};

// n rows under each of G laws, as in gig_posterior of mixing/gig.py.
struct GIGRows {
    Index G, n;
    bool share_rho;
    int dimension;
    const double *laws;  // (G, 3): lam, chi, psi
    const double *delta; // (G, n)
    const double *rho;   // (G, n), or (G, 1) if the rows share it
    double *out;         // (4, G, n): log evidence, E[Y], E[1/Y], E[log Y]
};

// n events in k dimensions, each at n_nodes values of y, as in special/orthants.py.
struct Orthants {
    Index n, k, n_nodes;
    int sweeps;
    bool corrects;
    double farthest;
    const double *correlations;     // (n, k, k)
    const double *offsets, *drifts; // (n, k)
    const double *y, *log_weights;  // (n, n_nodes); without weights the moments are 0
    double *log_p;                  // (n, n_nodes)
    double *times_root, *over_root; // (n, k)
    double *second;                 // (n, k, k)
};

struct Routines {
    const char *name;
    void (*distances)(const Rows &, const Components &, double *);
    void (*fused_pass)(const Rows &, const Components &, const Posteriors &, const Pass &);
    bool (*gig_posteriors)(const GIGRows &);
    void (*orthants)(const Orthants &);
    double (*multiply_add)(Index);
};
