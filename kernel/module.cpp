// The bindings: they check shapes, make the results, and release the GIL.

#include <optional>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "arguments.h"
#include "levels.h"
#include "matrices.h"
#include "shrinkage.h"

namespace py = pybind11;

std::vector<Routines> supported_routines();

namespace {

template <class T> using Dense = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Doubles = Dense<double>;
using Shape = std::vector<Index>;

void require(bool condition, const char *message) {
    if (!condition)
        throw py::value_error(message);
}

template <class T> const T *checked(const Dense<T> &array, const Shape &shape) {
    require(Shape(array.shape(), array.shape() + array.ndim()) == shape,
            "an array has the wrong shape");
    return array.data();
}

Doubles zeros(const Shape &shape) {
    Doubles array(shape);
    std::fill_n(array.mutable_data(), array.size(), 0.0);
    return array;
}

template <class T> const T *checked(const std::optional<Dense<T>> &array, const Shape &shape) {
    return array ? checked(*array, shape) : nullptr;
}

using Integers = Dense<std::int64_t>;

bool are_below(const Integers &positions, Index end) {
    const std::int64_t *first = positions.data();
    return std::all_of(first, first + positions.size(),
                       [end](std::int64_t position) { return 0 <= position && position < end; });
}

// Components and the rows that they are to read. It keeps its arrays alive.
struct Model {
    py::array values; // (all columns, n)
    Integers columns, levels;
    Doubles locations, whiteners, skewness, shifts, rho, added, constants;
    Index n_missing;
    std::optional<Doubles> precisions, slopes;

    Components components() const {
        const Index G = constants.size(), p = columns.size();
        require(G > 0 && p > 0, "there must be a component and a column");
        require(!n_missing || (precisions && slopes), "missing cells need the precisions");
        const Index n_levels = shifts.size() / (G * p);
        const bool diagonal = whiteners.ndim() == 2;
        return {G,
                G,
                p,
                n_levels,
                checked(locations, {G, p}),
                checked(whiteners, diagonal ? Shape{G, p} : Shape{G, p, p}),
                checked(skewness, {G, p}),
                checked(rho, {G}),
                checked(added, {G}),
                constants.data(),
                checked(shifts, {G, n_levels, p}),
                checked(precisions, {G, p, p}),
                checked(slopes, {G, p}),
                diagonal};
    }

    Rows rows(const Components &components) const {
        const bool single = values.dtype().equal(py::dtype::of<float>());
        require(values.ndim() == 2 && (single || values.dtype().equal(py::dtype::of<double>())),
                "values must be a matrix of float32 or float64");
        require(are_below(columns, values.shape(0)), "no such column");
        require(levels.ndim() == 2 && are_below(levels, components.n_levels), "no such level");
        require(0 <= n_missing && n_missing < components.p, "a row must have an observed cell");
        return {static_cast<const char *>(values.data()),
                values.shape(1),
                values.strides(1),
                values.strides(0),
                single,
                columns.data(),
                n_missing,
                levels.shape(1),
                checked(levels, {values.shape(1), levels.shape(1)})};
    }
};

Doubles distances(const Routines &routines, const Model &model) {
    const Components components = model.components();
    const Rows rows = model.rows(components);
    Doubles result(Shape{rows.n_missing ? 4 : 1, components.G, rows.n});
    double *out = result.mutable_data();
    {
        py::gil_scoped_release release;
        routines.distances(rows, components, out);
    }
    return result;
}

// The results have the names that they have in `Pass`. Exactly one of `posteriors` and
// `memberships` is given.
py::dict fused_pass(const Routines &routines, const Model &model, double start, double width,
                    Index n_cells, const std::optional<Doubles> &posteriors,
                    const std::optional<Doubles> &measures,
                    const std::optional<Doubles> &memberships,
                    const std::optional<Doubles> &weights, const std::optional<Integers> &labels,
                    const std::optional<Dense<std::uint8_t>> &allowed,
                    const std::optional<Doubles> &log_terms, const Doubles &noise, bool summed,
                    bool by_row, Index mixtures) {
    Components components = model.components();
    const Rows rows = model.rows(components);
    const Index G = components.G, p = components.p, n = rows.n;
    require(0 < n_cells && n_cells < 1 << 20 && width > 0 && std::isfinite(start),
            "the lattice is not valid");
    require(mixtures > 0 && G % mixtures == 0, "the mixtures must have equally many components");
    require(memberships ? !posteriors && !by_row : bool(posteriors),
            "either posteriors or memberships are needed");
    components.G /= mixtures;
    Posteriors law{start, width, n_cells, nullptr, nullptr, checked(measures, {4, G, n})};
    if (posteriors && posteriors->ndim() == 3)
        law.given = checked(posteriors, {4, G, n});
    else
        law.polynomials = checked(posteriors, {2, G, n_cells, TERMS});

    Pass out{};
    out.memberships = checked(memberships, {G, n});
    out.log_terms = checked(log_terms, {G, n});
    out.noise = noise.size() ? checked(noise, {1, n}) : nullptr;
    out.weights = checked(weights, {n});
    if (labels && allowed) {
        const Index n_classes = allowed->size() / components.G;
        out.labels = checked(labels, {n}),
        out.allowed = checked(allowed, {n_classes, components.G});
        require(!n || *std::max_element(out.labels, out.labels + n) < n_classes, "no such class");
    }
    py::dict results;
    Dense<bool> left(n);
    results["left"] = left;
    out.left = reinterpret_cast<std::uint8_t *>(left.mutable_data());
    std::fill_n(out.left, n, 0);
    auto result = [&results](const char *name, Doubles array) {
        return results[name] = array, array.mutable_data();
    };
    if (summed) {
        out.totals = result("totals", zeros({mixtures, 3}));
        out.scalars = result("scalars", zeros({5, G}));
        out.vectors = result("vectors", zeros({2, G, p}));
        out.scatter = result("scatter", zeros({G, p, components.diagonal ? 1 : p}));
        out.moments = result("moments", zeros({G, n_cells, TERMS}));
        out.by_level = result("by_level", zeros({G, components.n_levels, 2 + p}));
        out.unseen = rows.n_missing ? result("unseen", zeros({G, 1 + p, p})) : nullptr;
        out.over_y = rows.n_factors > 1 ? result("over_y", zeros({G, n})) : nullptr;
    }
    if (by_row) {
        out.log_density = result("log_density", Doubles(mixtures * n));
        out.shares = result("shares", Doubles(Shape{G, n}));
    }
    {
        py::gil_scoped_release release;
        routines.fused_pass(rows, components, law, out);
    }
    return results;
}

// As gig_posterior in mixing/gig.py, (4, G, n). None if an argument is beyond the routine's range.
std::optional<Doubles> gig_posterior(const Routines &routines, const Doubles &laws,
                                     const Doubles &delta, const Doubles &rho, int dimension) {
    require(delta.ndim() == 2 && rho.ndim() == 2, "delta and rho must be matrices");
    const Index G = delta.shape(0), n = delta.shape(1), size = G * n,
                each = rho.shape(1) == 1 ? 1 : n;
    const double *triples = checked(laws, {G, 3}), *deltas = delta.data(),
                 *rhos = checked(rho, {G, each});
    Doubles result(Shape{4, G, n});
    double *out = result.mutable_data();
    bool in_range;
    {
        // A short call should not wait to get the GIL back.
        std::optional<py::gil_scoped_release> release;
        if (size > 500)
            release.emplace();
        in_range =
            routines.gig_posteriors({G, n, each == 1, dimension, triples, deltas, rhos, out});
    }
    return in_range ? std::optional(result) : std::nullopt;
}

py::tuple orthants(const Routines &routines, const Doubles &correlations, const Doubles &offsets,
                   const Doubles &drifts, const Doubles &y,
                   const std::optional<Doubles> &log_weights, int sweeps, bool corrects,
                   double farthest) {
    require(offsets.ndim() == 2 && y.ndim() == 2, "offsets and y must be matrices");
    const Index n = offsets.shape(0), k = offsets.shape(1), J = y.shape(1);
    require(k > 0 && sweeps > 0, "there must be a condition and a sweep");
    Doubles log_p(Shape{n, J}), times_root(Shape{n, k}), over_root(Shape{n, k}),
        second(Shape{n, k, k});
    const Orthants events{n,
                          k,
                          J,
                          sweeps,
                          corrects,
                          farthest,
                          checked(correlations, {n, k, k}),
                          offsets.data(),
                          checked(drifts, {n, k}),
                          checked(y, {n, J}),
                          checked(log_weights, {n, J}),
                          log_p.mutable_data(),
                          times_root.mutable_data(),
                          over_root.mutable_data(),
                          second.mutable_data()};
    {
        py::gil_scoped_release release;
        routines.orthants(events);
    }
    return py::make_tuple(log_p, times_root, over_root, second);
}

py::tuple factorize_all(const Routines &, const Doubles &matrices) {
    require(matrices.ndim() == 3, "matrices must be a stack");
    const Index G = matrices.shape(0), p = matrices.shape(1);
    const double *A = checked(matrices, {G, p, p});
    Doubles L = zeros({G, p, p}), W = zeros({G, p, p}), inverse = zeros({G, p, p}),
            log_determinants(G);
    for (Index g = 0, at = 0; g < G; g++, at += p * p)
        log_determinants.mutable_data()[g] = factorize(
            p, A + at, L.mutable_data() + at, W.mutable_data() + at, inverse.mutable_data() + at);
    return py::make_tuple(L, W, inverse, log_determinants);
}

// The value of matrix g, where there is one for each of G or one for all.
double of_matrix(const Doubles &values, Index g, Index G) {
    require(values.size() == 1 || values.size() == G, "an array has the wrong shape");
    return values.data()[values.size() == 1 ? 0 : g];
}

// As shrink_eigenvalues in em/shrinkage.py, whose constants come last.
py::tuple shrink_eigenvalues(const Routines &, const Doubles &s, const Doubles &rows, double order,
                             const Doubles &own, double free, const Doubles &bound,
                             const Doubles &grid, double least_rows, double outlying) {
    require(s.ndim() == 2 && s.size() > 0 && grid.size() > 0, "an array has the wrong shape");
    const Index G = s.shape(0), p = s.shape(1), K = grid.size();
    std::vector<Spectrum> spectra;
    std::vector<double> shares(G * K), odds(G * K);
    for (Index g = 0; g < G; g++) {
        const double n = of_matrix(rows, g, G);
        for (Index k = 0; k < K; k++)
            shares[g * K + k] = 1 - (1 - grid.data()[k]) / (1 + least_rows * order / n);
        spectra.emplace_back(p, s.data() + g * p, n, order, of_matrix(own, g, G));
        spectra[g].find_odds(K, &shares[g * K], outlying, &odds[g * K]);
    }
    const std::vector<double> posterior = pooled_posteriors(G, K, odds);
    Doubles values(Shape{G, p}), found(Shape{G, 1});
    double penalty = 0;
    for (Index g = 0; g < G; g++) {
        const double *tried = &shares[g * K];
        double share = std::inner_product(tried, tried + K, &posterior[g * K], 0.0);
        share = std::min(share * free / (1 - share + share * free), of_matrix(bound, g, G));
        found.mutable_data()[g] = share;
        penalty += spectra[g].shrink(share, free, values.mutable_data() + g * p);
    }
    return py::make_tuple(values, found, penalty);
}

Cells checked_cells(const Doubles &values, const Dense<std::int64_t> &starts) {
    require(values.ndim() == 2, "cells must be a matrix");
    const Index k = values.shape(1);
    const std::int64_t *edges = checked(starts, {k + 1});
    require(edges[0] == 0 && std::is_sorted(edges, edges + k + 1), "starts must rise from 0");
    return {values.data(), edges, values.shape(0), k};
}

// From `given` (G, in_length) to a result (G, out_length).
Doubles by_level(const LevelRoutine *routines, const Cells &cells, const Doubles &given,
                 Index in_length, Index out_length) {
    require(given.ndim() == 2, "an array has the wrong shape");
    const Index G = given.shape(0);
    const double *in = checked(given, {G, in_length});
    Doubles result = zeros({G, out_length});
    double *out = result.mutable_data();
    bool valid;
    {
        py::gil_scoped_release release;
        valid = for_all_groups(routines, cells, G, in, in_length, out, out_length);
    }
    require(valid, "no such level");
    return result;
}

Doubles look_up_all(const Routines &, const Doubles &values, const Dense<std::int64_t> &starts,
                    const Doubles &table) {
    const Cells cells = checked_cells(values, starts);
    return by_level(LOOK_UP, cells, table, cells.n_levels(), cells.n);
}

Doubles sum_all(const Routines &, const Doubles &values, const Dense<std::int64_t> &starts,
                const Doubles &weights) {
    const Cells cells = checked_cells(values, starts);
    return by_level(SUM, cells, weights, cells.n, cells.n_levels());
}

} // namespace

PYBIND11_MODULE(_compiled, module) {
    py::class_<Model>(module, "Model")
        .def(py::init<py::array, Integers, Integers, Doubles, Doubles, Doubles, Doubles, Doubles,
                      Doubles, Doubles, Index, std::optional<Doubles>, std::optional<Doubles>>());
    py::class_<Routines>(module, "Routines")
        .def_readonly("name", &Routines::name)
        .def("distances", distances)
        .def("fused_pass", fused_pass)
        .def("gig_posterior", gig_posterior)
        .def("orthants", orthants)
        .def("factorize", factorize_all)
        .def("shrink_eigenvalues", shrink_eigenvalues)
        .def("look_up_levels", look_up_all)
        .def("sum_by_level", sum_all)
        .def("multiply_add",
             [](const Routines &own, Index rounds) { return own.multiply_add(rounds); });
    module.def("supported_routines", supported_routines);
}
