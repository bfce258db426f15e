// The residuals x - location of a tile, where rows may have levels that shift them, or miss cells.
//
// Let P be the precision matrix, M a row's k missing cells, and A = P[M, M]. Given Y, the missing
// residuals are normal with the mean f + Y d and the covariance Y A⁻¹, where
//
//     f = -A⁻¹ (P r)[M],        d = A⁻¹ (P α)[M],        r = the residual with 0 in M.
//
// With f filled in, the row has the distance and the linear term of its observed cells.

// Of a pivot of A over its diagonal entry, or of a row's rho over that of a whole row. Below it
// too many digits are lost, and the caller's orthogonal projection must do the row.
constexpr double LEAST_SHARE = 1e-6;

// What a component's sums know of the rows that they take. Each array has an entry for each row.
struct Members {
    const std::int32_t *rows; // in the tile, padded to whole vectors
    Index count;
    const double *weight, *mean, *inverse_mean;
};

class Residuals {
    const Rows &rows;
    const Components &model;
    const Index p, k, wide; // a row is padded with zeros to `wide` cells
    Buffer columns;         // (p, STRIDE), the result
    Buffer values, own;     // the rows (TILE, wide), and the residuals of LANES of them
    Buffer locations, shifts, precisions, zeros;
    Buffer factor, fill, drift;               // (k, k), (k), (k) vectors
    std::vector<std::int32_t> missing, cells; // (TILE, k), and (k, LANES) for those few
    Index first = 0;

    static void pad(const double *from, Index n, Index p, Index wide, double *to) {
        for (Index i = 0; i < n; i++)
            std::copy_n(from + i * p, p, to + i * wide);
    }

    double *entry(Index a, Index b) const { return factor.data + (a * k + b) * LANES; }

    // Sets `own` to r for the rows `some`. Lanes are the inner loops, which need no branch.
    void subtract(Index g, const std::int32_t *some) {
        const Vector absent = broadcast(k ? 0.0 : NAN);
        for (Index j = 0; j < wide; j += LANES) {
            const Vector location = load(locations.data + g * wide + j);
            Vector r[LANES];
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++)
                r[l] = load(values.data + some[l] * wide + j) - location;
            for (Index c = 0; c < rows.n_factors; c++)
#pragma GCC unroll 8
                for (int l = 0; l < LANES; l++) {
                    const Index level = rows.levels[(first + some[l]) * rows.n_factors + c];
                    r[l] -= load(shifts.data + (g * model.n_levels + level) * wide + j);
                }
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++) {
                const Vector x = load(values.data + some[l] * wide + j);
                store(own.data + (j + l) * LANES, x == x ? r[l] : absent);
            }
        }
    }

    // Sets `cells` to M and `factor` to A.
    void gather(Index g, const std::int32_t *some) {
        for (Index a = 0; a < k; a++) {
            const double *lines[LANES];
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++) {
                cells[a * LANES + l] = missing[some[l] * k + a];
                lines[l] = precisions.data + (g * p + cells[a * LANES + l]) * wide;
            }
            for (Index b = 0; b <= a; b++) {
                Vector precision{};
#pragma GCC unroll 8
                for (int l = 0; l < LANES; l++)
                    precision[l] = lines[l][cells[b * LANES + l]];
                store(entry(a, b), precision);
            }
        }
    }

    // Turns A into its Cholesky factor L, with the diagonal inverted. Returns log |A|, or NaN.
    Vector factorize() {
        Vector log_determinant{};
        for (Index a = 0; a < k; a++) {
            const Vector whole = load(entry(a, a));
            Vector pivot = whole;
            for (Index b = 0; b < a; b++) {
                Vector rest = load(entry(a, b));
                for (Index c = 0; c < b; c++)
                    rest -= load(entry(a, c)) * load(entry(b, c));
                rest *= load(entry(b, b));
                store(entry(a, b), rest), pivot -= rest * rest;
            }
            const Mask is_exact = (pivot > LEAST_SHARE * whole) & (pivot > 1e-290);
            store(entry(a, a), 1 / sqrt(is_exact ? pivot : whole));
            log_determinant += is_exact ? log(pivot) : broadcast(NAN);
        }
        return log_determinant;
    }

    // Multiplies k vectors by the inverse of L, and returns their squared length.
    Vector solve_lower(double *v) const {
        Vector squares{};
        for (Index a = 0; a < k; a++) {
            Vector rest = load(v + a * LANES);
            for (Index b = 0; b < a; b++)
                rest -= load(entry(a, b)) * load(v + b * LANES);
            rest *= load(entry(a, a));
            store(v + a * LANES, rest), squares += rest * rest;
        }
        return squares;
    }

    void solve_upper(double *v) const {
        for (Index a = k - 1; a >= 0; a--) {
            Vector rest = load(v + a * LANES);
            for (Index b = a + 1; b < k; b++)
                rest -= load(entry(b, a)) * load(v + b * LANES);
            store(v + a * LANES, rest * load(entry(a, a)));
        }
    }

    // Sets `fill` to f.
    void find_fill(Index g) {
        for (Index a = 0; a < k; a++) {
            Vector products[LANES] = {}, total{};
            for (Index j = 0; j < wide; j += LANES)
#pragma GCC unroll 8
                for (int l = 0; l < LANES; l++) {
                    const double *line = precisions.data + (g * p + cells[a * LANES + l]) * wide;
                    products[l] += load(line + j) * load(own.data + (j + l) * LANES);
                }
            transpose(products);
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++)
                total -= products[l];
            store(fill.data + a * LANES, total);
        }
        solve_lower(fill.data), solve_upper(fill.data);
    }

    // Sets `drift` to d, and returns the part of rho that lies in the missing cells.
    Vector find_drift(Index g) {
        for (Index a = 0; a < k; a++) {
            Vector slope{};
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++)
                slope[l] = model.slopes[g * p + cells[a * LANES + l]];
            store(drift.data + a * LANES, slope);
        }
        const Vector squares = solve_lower(drift.data);
        solve_upper(drift.data);
        return squares;
    }

    // Turns `factor` into the inverse of L, and then into the lower triangle of that of A.
    void invert() {
        for (Index a = 0; a < k; a++)
            for (Index b = 0; b < a; b++) {
                Vector total{};
                for (Index c = b; c < a; c++)
                    total -= load(entry(a, c)) * load(entry(c, b));
                store(entry(a, b), total * load(entry(a, a)));
            }
        for (Index a = 0; a < k; a++)
            for (Index b = 0; b <= a; b++) {
                Vector total{};
                for (Index c = a; c < k; c++)
                    total += load(entry(c, a)) * load(entry(c, b));
                store(entry(a, b), total);
            }
    }

    // Adds weight × excess × d to the first row of `unseen` (1 + p, p), and
    // weight × (A⁻¹ + excess × dd') to the lower triangle of the others.
    void add_spread(Vector weight, Vector excess, double *unseen) {
        invert();
        for (Index a = 0; a < k; a++) {
            const Vector beyond = weight * excess * load(drift.data + a * LANES);
            double *lines[LANES];
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++) {
                unseen[cells[a * LANES + l]] += beyond[l];
                lines[l] = unseen + (1 + cells[a * LANES + l]) * p;
            }
            for (Index b = 0; b <= a; b++) {
                const Vector term =
                    weight * load(entry(a, b)) + beyond * load(drift.data + b * LANES);
#pragma GCC unroll 8
                for (int l = 0; l < LANES; l++)
                    lines[l][cells[b * LANES + l]] += term[l];
            }
        }
    }

    // Writes the residuals, with `fill` in their missing cells, to the tile from position `at`.
    void write(Index at) {
        for (Index j = 0; j < wide; j += LANES) {
            Vector square[LANES];
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++)
                square[l] = load(own.data + (j + l) * LANES);
            transpose(square);
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++)
                store(columns.data + (j + l) * STRIDE + at, square[l]);
        }
        for (Index a = 0; a < k; a++)
#pragma GCC unroll 8
            for (int l = 0; l < LANES; l++)
                columns.data[cells[a * LANES + l] * STRIDE + at + l] = fill.data[a * LANES + l];
    }

  public:
    // Whether every row is x less the component's location, so that the tile is read only once.
    const bool are_plain;

    Residuals(const Rows &rows, const Components &model, bool by_members = false)
        : rows(rows), model(model), p(model.p), k(rows.n_missing), wide(round_up(p, LANES)),
          columns(wide * STRIDE), values(by_members || k || rows.n_factors ? TILE * wide : 0),
          own(LANES * wide), locations(model.G * wide), shifts(model.G * model.n_levels * wide),
          precisions(k ? model.G * p * wide : 0), zeros(p), factor(k * k * LANES), fill(k * LANES),
          drift(k * LANES), missing(TILE * k), cells(k * LANES),
          are_plain(!by_members && !k && !rows.n_factors) {
        pad(model.locations, model.G, p, wide, locations.data);
        pad(model.shifts, model.G * model.n_levels, p, wide, shifts.data);
        pad(model.precisions, k ? model.G * p : 0, p, wide, precisions.data);
    }

    void read(Index first_row, Index size) {
        first = first_row;
        if (are_plain)
            return read_tile(rows, p, first, size, columns.data, 1, STRIDE);
        read_tile(rows, p, first, size, values.data, wide, 1);
        for (Index i = 0; i < size && k; i++) {
            std::int32_t *places = &missing[i * k];
            for (Index j = 0, found = 0; j < p && found < k; j++)
                places[found] = static_cast<std::int32_t>(j),
                found += std::isnan(values.data[i * wide + j]);
        }
    }

    // All rows under component g. If they miss cells, it also writes each one's rho, and what those
    // cells add to the log of the density's constant, which is NaN for a row that must be left.
    Tile of_all(Index g, Index size, double *rho, double *log_factor) {
        if (are_plain)
            return {columns.data, model.locations + g * p};
        for (Index at = 0; at < size; at += LANES) {
            std::int32_t some[LANES];
            for (int l = 0; l < LANES; l++)
                some[l] = static_cast<std::int32_t>(at + l < size ? at + l : 0);
            subtract(g, some);
            if (k) {
                gather(g, some);
                const Vector log_determinant = factorize();
                find_fill(g);
                const Vector least = broadcast(LEAST_SHARE * model.rho[g]);
                const Vector observed = model.rho[g] > 0 ? model.rho[g] - find_drift(g) : least;
                store(rho + at, larger(observed, least));
                store(log_factor + at, observed >= least ? -log_determinant / 2 : broadcast(NAN));
            }
            write(at);
        }
        return {columns.data, zeros.data};
    }

    // The members of component g, with f + d / E[1/Y] filled in. Their sums as if they were
    // complete lack only terms in the missing cells, which are added to `unseen`: its first row to
    // Σ E[r], and the others to Σ E[rr'/Y]. `doubt` gets NaN if a row fails.
    Tile of_members(Index g, const Members &members, double *unseen, double *doubt) {
        for (Index at = 0; at < members.count; at += LANES) {
            const std::int32_t *some = members.rows + at;
            subtract(g, some);
            if (k) {
                gather(g, some);
                const Vector log_determinant = factorize();
                for (int l = 0; l < LANES; l++)
                    doubt[some[l]] += 0 * log_determinant[l];
                find_fill(g), find_drift(g);
                const Vector harmonic = 1 / load(members.inverse_mean + at);
                for (Index a = 0; a < k * LANES; a += LANES)
                    store(fill.data + a, load(fill.data + a) + harmonic * load(drift.data + a));
                add_spread(load(members.weight + at), load(members.mean + at) - harmonic, unseen);
            }
            write(at);
        }
        return {columns.data, zeros.data};
    }

    // The same terms without skewness, under which `of_all` has already filled in the right values.
    void add_unseen(Index g, const Members &members, double *unseen) {
        for (Index at = 0; at < members.count; at += LANES) {
            gather(g, members.rows + at), factorize();
            add_spread(load(members.weight + at), Vector{}, unseen);
        }
    }
};
