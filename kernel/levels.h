// Looking up and summing by level, as in data/by_level.py.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "arguments.h"

// n rows of k cells. A cell is a position among its column's levels, or NaN.
struct Cells {
    const double *values;       // (n, k)
    const std::int64_t *starts; // (k + 1), where each column's levels begin among all L
    Index n, k;

    Index n_levels() const { return starts[k]; }

    // The place among all levels of a cell of row i. It is L if the cell is missing, and L + 1 if
    // it is no level.
    Index place(Index i, Index j) const {
        const double cell = values[i * k + j];
        if (cell >= 0 && cell < starts[j + 1] - starts[j])
            return starts[j] + Index(cell);
        return n_levels() + !std::isnan(cell);
    }
};

// The numbers of W groups side by side, so that they are added in a few vector operations.
template <int W> struct Groups {
    double values[W] = {};

    static Groups load(const double *from, Index stride) {
        Groups groups;
#pragma GCC unroll 8
        for (int g = 0; g < W; g++)
            groups.values[g] = from[g * stride];
        return groups;
    }
    void store(double *to, Index stride) const {
#pragma GCC unroll 8
        for (int g = 0; g < W; g++)
            to[g * stride] = values[g];
    }
    void operator+=(Groups other) {
#pragma GCC unroll 8
        for (int g = 0; g < W; g++)
            values[g] += other.values[g];
    }
};

// Each routine does W groups, and returns whether every cell was valid. `table` and `sums` are
// (W, L), and `out` and `weights` are (W, n).

template <int W> bool look_up_levels(Cells cells, const double *table, double *out) {
    const Index L = cells.n_levels();
    std::vector<Groups<W>> by_level(L + 2);
    for (Index level = 0; level < L; level++)
        by_level[level] = Groups<W>::load(table + level, L);
    for (Index i = 0; i < cells.n; i++) {
        Groups<W> sum;
        for (Index j = 0; j < cells.k; j++) {
            const Index place = cells.place(i, j);
            if (place > L)
                return false;
            sum += by_level[place];
        }
        sum.store(out + i, cells.n);
    }
    return true;
}

template <int W> bool sum_by_level(Cells cells, const double *weights, double *sums) {
    const Index L = cells.n_levels();
    std::vector<Groups<W>> by_level(L + 2);
    for (Index i = 0; i < cells.n; i++) {
        const Groups<W> weight = Groups<W>::load(weights + i, cells.n);
        for (Index j = 0; j < cells.k; j++) {
            const Index place = cells.place(i, j);
            if (place > L)
                return false;
            by_level[place] += weight;
        }
    }
    for (Index level = 0; level < L; level++)
        by_level[level].store(sums + level, L);
    return true;
}

using LevelRoutine = bool (*)(Cells, const double *, double *);
constexpr Index GROUPS_AT_ONCE = 6;
constexpr LevelRoutine LOOK_UP[] = {look_up_levels<1>, look_up_levels<2>, look_up_levels<3>,
                                    look_up_levels<4>, look_up_levels<5>, look_up_levels<6>};
constexpr LevelRoutine SUM[] = {sum_by_level<1>, sum_by_level<2>, sum_by_level<3>,
                                sum_by_level<4>, sum_by_level<5>, sum_by_level<6>};

// One of those for all G groups, whose rows in `in` and `out` have these lengths.
inline bool for_all_groups(const LevelRoutine *routines, const Cells &cells, Index G,
                           const double *in, Index in_length, double *out, Index out_length) {
    for (Index g = 0; g < G; g += GROUPS_AT_ONCE) {
        const LevelRoutine routine = routines[std::min(G - g, GROUPS_AT_ONCE) - 1];
        if (!routine(cells, in + g * in_length, out + g * out_length))
            return false;
    }
    return true;
}
