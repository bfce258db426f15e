// The fused pass of density/evaluate.py and em/e_step.py, a tile of rows at a time.

constexpr double NEGLIGIBLE = 1e-12; // a share that is left out of a component's sums

// `out` is (4, G, n), with the fields of `Posteriors::measures`, or only the first for whole rows.
void distances(const Rows &rows, const Components &model, double *out) {
    Residuals residuals(rows, model);
    Whitener whitener(model);
    Buffer z(model.p * STRIDE), fields(4 * TILE);
    double *distance = fields.data, *linear = distance + TILE, *rho = linear + TILE;
    for (Index first = 0; first < rows.n; first += TILE) {
        Index size = std::min(TILE, rows.n - first);
        residuals.read(first, size);
        for (Index g = 0; g < model.G; g++) {
            const Tile tile = residuals.of_all(g, size, rho, rho + TILE);
            whitener.whiten(g, tile, size, z.data, distance, linear);
            for (Index k = 0; k < (rows.n_missing ? 4 : 1); k++)
                std::copy_n(fields.data + k * TILE, size, out + (k * model.G + g) * rows.n + first);
        }
    }
}

// t to the power LANES, by which a cell's terms are folded into one vector.
inline Vector fold_of(Vector t) {
    for (int power = 1; power < LANES; power *= 2)
        t *= t;
    return t;
}

// For each lane, the polynomial of its cell at its offset t.
inline Vector polynomial(const double *table, const std::int32_t *cell, Vector t) {
    Vector c[LANES];
    const Vector fold = fold_of(t);
#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) {
        const double *terms = table + cell[l] * TERMS;
        c[l] = load(terms + TERMS - LANES);
#pragma GCC unroll 4
        for (int k = TERMS - 2 * LANES; k >= 0; k -= LANES)
            c[l] = c[l] * fold[l] + load(terms + k);
    }
    transpose(c);
    return estrin<LANES>(c, t);
}

// The adjoint: add mass times the powers of t to each lane's cell.
inline void add_powers(double *table, const std::int32_t *cell, Vector t, Vector mass) {
    Vector powers[LANES] = {mass, mass * t};
    const Vector square = t * t, fold = fold_of(t);
#pragma GCC unroll 8
    for (int k = 2; k < LANES; k++)
        powers[k] = powers[k - 2] * square;
    transpose(powers);
#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) {
        double *terms = table + cell[l] * TERMS;
#pragma GCC unroll 4
        for (int k = 0; k < TERMS; k += LANES, powers[l] *= fold[l])
            store(terms + k, load(terms + k) + powers[l]);
    }
}

class FusedPass {
    const Rows &rows;
    const Components &model;
    const Posteriors &law;
    const Pass &out;
    const Index G, all, p;
    Residuals residuals;
    Whitener whitener;
    Sums sums;
    Buffer z, packed;                // (G, padded, STRIDE), (padded, STRIDE)
    Buffer joint, offsets, nearest;  // (G, TILE), (G, TILE), (G, LANES)
    Buffer polynomials, moments;     // copies in which each cell is one line of the cache
    std::vector<std::int32_t> cells; // (G, TILE)
    alignas(64) double distance[TILE] = {}, linear[TILE] = {}, weight[TILE] = {}, doubt[TILE] = {};
    alignas(64) double noise[TILE] = {}, farthest[LANES] = {};
    alignas(64) double rhos[TILE] = {}, log_factors[TILE] = {}; // of rows that miss cells
    Index first = 0, size = 0;
    bool any_left = false;

    // Sets the rows' distances and what goes with them, and unless they are known, their residuals.
    void measure(Index g) {
        if (!law.measures) {
            const Tile tile = residuals.of_all(g, size, rhos, log_factors);
            double *own = z.data + g * whitener.padded * STRIDE;
            return whitener.whiten(g, tile, size, own, distance, linear);
        }
        double *fields[] = {distance, linear, rhos, log_factors};
        for (Index k = 0; k < 4; k++) {
            std::copy_n(law.measures + (k * all + g) * rows.n + first, size, fields[k]);
            std::fill(fields[k] + size, fields[k] + round_up(size, LANES), fields[k][0]);
        }
    }

    // The log joint density of component g, and where each row lies in the table.
    void evaluate(Index g) {
        measure(g);
        double *own = joint.data + g * TILE, *offset = offsets.data + g * TILE;
        std::int32_t *cell = &cells[g * TILE];
        Vector least = load(nearest.data + g * LANES), per_width = broadcast(1 / law.width);
        Vector most = load(farthest);
        for (Index at = 0; at < size; at += LANES) {
            Vector delta = load(distance + at), along = load(linear + at);
            const Vector rho = rows.n_missing ? load(rhos + at) : broadcast(model.rho[g]);
            least = smaller(least, delta), most = larger(most, delta);
            delta += model.added[g];
            Vector gap = along - sqrt(delta * rho);
            // Far out along the skewness, that difference has lost its digits.
            Mask lost = ((along > 1e4) & (gap > -1e-5 * along)) | ~(delta * (1 + rho) < 1e299);
            store(doubt + at, lost ? broadcast(NAN) : load(doubt + at));
            store(own + at, gap + model.constants[g] + load(log_factors + at));
            Vector place = (log(larger(delta, broadcast(1e-300))) - law.start) * per_width;
            place = smaller(larger(place, Vector{}), broadcast(law.n_cells - 1e-6));
            Vector whole = (place - 0.5 + ROUNDER) - ROUNDER;
            store(offset + at, place - whole - 0.5);
            using Cells = std::int32_t __attribute__((vector_size(4 * LANES)));
            const Cells found = __builtin_convertvector(whole, Cells);
            std::memcpy(cell + at, &found, sizeof found);
        }
        store(nearest.data + g * LANES, least), store(farthest, most);
        if (law.given)
            for (Index i = 0; i < size; i++)
                own[i] += law.given[g * rows.n + first + i];
        else
            for (Index at = 0; at < size; at += LANES)
                store(own + at,
                      load(own + at) + polynomial(polynomials.data + g * law.n_cells * TERMS,
                                                  cell + at, load(offset + at)));
        for (Index at = 0; at < size; at += LANES) // 0 times what is not finite is NaN
            store(doubt + at, load(doubt + at) + 0 * load(own + at));
        for (Index i = 0; i < size && out.log_terms; i++)
            own[i] += out.log_terms[g * rows.n + first + i];
        for (Index i = 0; i < size && out.labels; i++)
            if (Index label = out.labels[first + i]; label >= 0 && !out.allowed[label * G + g])
                own[i] = -INFINITY;
    }

    // Ask for a share of the next tile's rows, so that they arrive during the arithmetic.
    void prefetch(Index g) const {
        const Index end = std::min(first + TILE + TILE * (g + 1) / G, rows.n);
        for (Index i = first + TILE + TILE * g / G; i < end && rows.column_stride <= 8; i++)
            for (Index byte = 0; byte < p * rows.column_stride; byte += 64)
                __builtin_prefetch(rows.values + i * rows.row_stride + byte, 0, 2);
    }

    // Turns `joint` into shares, and sets the weight of each row that counts.
    void normalize() {
        if (out.noise)
            std::copy_n(out.noise + first, size, noise);
        for (Index at = 0; at < size; at += LANES) {
            Vector peak = out.noise ? load(noise + at) : broadcast(-INFINITY), total{};
            for (Index g = 0; g < G; g++)
                peak = larger(peak, load(joint.data + g * TILE + at));
            for (Index g = 0; g < G; g++) {
                Vector share = exp(load(joint.data + g * TILE + at) - peak);
                store(joint.data + g * TILE + at, share), total += share;
            }
            Vector rest = out.noise ? exp(load(noise + at) - peak) : Vector{};
            total += rest;
            Vector inverse = 1 / total;
            store(noise + at, rest * inverse);
            for (Index g = 0; g < G; g++)
                store(joint.data + g * TILE + at, load(joint.data + g * TILE + at) * inverse);
            store(linear + at, peak + log(total));
        }
        double log_likelihood = 0, in_noise = 0;
        any_left = false;
        std::fill(weight + size, weight + TILE, 0.0);
        for (Index i = 0; i < size; i++) {
            const bool is_left = doubt[i] != 0;
            any_left |= is_left;
            weight[i] = is_left ? 0 : out.weights ? out.weights[first + i] : 1;
            log_likelihood += is_left ? 0 : weight[i] * linear[i];
            in_noise += is_left ? 0 : weight[i] * noise[i];
        }
        if (out.totals)
            out.totals[0] += log_likelihood, out.totals[1] += in_noise;
        if (out.log_density)
            std::copy_n(linear, size, out.log_density + first);
        for (Index g = 0; g < G && out.shares; g++)
            std::copy_n(joint.data + g * TILE, size, out.shares + g * rows.n + first);
    }

    // Takes the shares as they are given, for a start.
    void take_memberships() {
        for (Index g = 0; g < G; g++)
            std::copy_n(out.memberships + g * rows.n + first, size, joint.data + g * TILE);
        for (Index i = 0; i < TILE; i++)
            weight[i] = i >= size ? 0 : out.weights ? out.weights[first + i] : 1;
    }

    // Adds each member's weight, that times E[1/Y], and that times z, to the sums of its levels.
    void add_by_level(Index g, const Members &members, const double *own, const double *u) const {
        for (Index k = 0; k < members.count; k++) {
            const Index i = first + members.rows[k];
            for (Index c = 0; c < rows.n_factors; c++) {
                const Index level = rows.levels[i * rows.n_factors + c];
                double *to = out.by_level + (g * model.n_levels + level) * (2 + p);
                to[0] += members.weight[k], to[1] += u[k];
                for (Index j = 0; j < p; j++)
                    to[2 + j] += u[k] * own[j * STRIDE + k];
            }
            if (out.over_y)
                out.over_y[g * rows.n + i] = u[k];
        }
    }

    void accumulate(Index g) {
        const double *own = z.data + g * whitener.padded * STRIDE,
                     *offset = offsets.data + g * TILE;
        const std::int32_t *cell = &cells[g * TILE];
        alignas(64) double w[TILE], u[TILE], means[TILE], inverse_means[TILE], packed_offsets[TILE];
        std::int32_t members[TILE + 1], packed_cells[TILE];
        Vector counted{};
        for (Index at = 0; at < size; at += LANES) {
            Vector share = load(joint.data + g * TILE + at), row_weight = load(weight + at);
            Vector mass = ((share > NEGLIGIBLE) & (row_weight > 0)) ? share * row_weight : Vector{};
            store(w + at, mass), counted += mass > 0 ? broadcast(1) : Vector{};
        }
        Index count = static_cast<Index>(sum(counted));
        if (!count)
            return;
        // Missing cells that were only measured are filled once Y is known, as are those of a
        // start.
        const bool whitens_now = law.measures || out.memberships;
        // Copying the members together pays if they are few, and keeps out what is not finite.
        const bool are_few = count * (p + 12) < size * (p + 4) * 0.6;
        if (any_left || law.given || are_few || !residuals.are_plain) {
            for (Index i = 0, k = 0; i < size; i++)
                members[k] = static_cast<std::int32_t>(i), k += w[i] > 0;
            for (Index k = 0; k < round_up(count, LANES); k++) {
                const Index i = members[k] = members[k < count ? k : 0];
                w[k] = k < count ? w[i] : 0, packed_offsets[k] = offset[i],
                packed_cells[k] = cell[i];
            }
            for (Index j = 0; j < p && !whitens_now; j++)
                for (Index k = 0; k < count; k++)
                    packed.data[j * STRIDE + k] = own[j * STRIDE + members[k]];
            own = packed.data, offset = packed_offsets, cell = packed_cells;
        } else
            count = size;

        Vector total{}, y{}, inverse_y{}, log_y{};
        for (Index at = 0; at < count; at += LANES) {
            Vector mass = load(w + at), t = load(offset + at), posterior[3] = {};
            if (out.memberships)
                posterior[0] = posterior[1] = broadcast(1);
            else if (law.given)
                for (int field = 0; field < 3; field++)
                    for (int l = 0; l < LANES; l++)
                        posterior[field][l] =
                            law.given[((field + 1) * all + g) * rows.n + first + members[at + l]];
            else
                posterior[1] =
                    polynomial(polynomials.data + (G + g) * law.n_cells * TERMS, cell + at, t);
            store(u + at, mass * posterior[1]);
            store(means + at, posterior[0]), store(inverse_means + at, posterior[1]);
            total += mass, y += mass * posterior[0], inverse_y += mass * posterior[1];
            log_y += mass * posterior[2];
            add_powers(moments.data + g * law.n_cells * TERMS, cell + at, t, mass);
        }
        out.scalars[g] += sum(total), out.scalars[all + g] += sum(y);
        out.scalars[2 * all + g] += sum(inverse_y), out.scalars[3 * all + g] += sum(log_y);

        const Members taken{members, count, w, means, inverse_means};
        double *unseen = rows.n_missing ? out.unseen + g * (1 + p) * p : nullptr;
        if (whitens_now) {
            const Tile tile = residuals.of_members(g, taken, unseen, doubt);
            whitener.whiten(g, tile, count, packed.data, distance, linear);
        } else if (rows.n_missing)
            residuals.add_unseen(g, taken, unseen);
        sums.add(g, own, w, u, count);
        if (rows.n_factors)
            add_by_level(g, taken, own, u);
    }

  public:
    FusedPass(const Rows &rows, const Components &model, const Posteriors &law, const Pass &out)
        : rows(rows), model(model), law(law), out(out), G(model.G), all(model.total), p(model.p),
          residuals(rows, model, out.memberships), whitener(model),
          sums(out.totals ? G : 0, p, model.diagonal), z(G * whitener.padded * STRIDE),
          packed(whitener.padded * STRIDE), joint(G * TILE), offsets(G * TILE), nearest(G * LANES),
          polynomials(law.polynomials ? 2 * G * law.n_cells * TERMS : 0),
          moments(out.totals ? G * law.n_cells * TERMS : 0), cells(G * TILE) {}

    void run() {
        std::fill_n(nearest.data, G * LANES, INFINITY);
        for (Index field = 0, each = law.n_cells * TERMS; field < 2 && law.polynomials; field++)
            std::copy_n(law.polynomials + field * all * each, G * each,
                        polynomials.data + field * G * each);
        for (first = 0; first < rows.n; first += TILE) {
            size = std::min(TILE, rows.n - first);
            residuals.read(first, size);
            std::fill_n(doubt, TILE, 0.0);
            for (Index g = 0; g < G && !out.memberships; g++)
                prefetch(g), evaluate(g);
            out.memberships ? take_memberships() : normalize();
            for (Index g = 0; g < G && out.totals; g++)
                accumulate(g);
            for (Index i = 0; i < size; i++)
                out.left[first + i] |= doubt[i] != 0;
        }
        if (out.totals) {
            std::copy_n(moments.data, G * law.n_cells * TERMS, out.moments);
            out.totals[2] = *std::max_element(farthest, farthest + LANES);
        }
        for (Index g = 0; g < G && out.totals; g++) {
            for (Index i = 0; i < p && rows.n_missing; i++)
                for (Index j = 0, start = (g * (1 + p) + 1) * p; j < i; j++)
                    out.unseen[start + j * p + i] = out.unseen[start + i * p + j];
            const double *least = nearest.data + g * LANES;
            out.scalars[4 * all + g] = *std::min_element(least, least + LANES);
            sums.write(g, out.vectors + g * p, out.vectors + (all + g) * p,
                       out.scatter + g * p * (model.diagonal ? 1 : p));
        }
    }
};

template <class T> void advance(T *&pointer, Index step) { pointer += pointer ? step : 0; }

// One mixture of the stack after another.
void fused_pass(const Rows &rows, const Components &stack, const Posteriors &laws,
                const Pass &results) {
    Components model = stack;
    Posteriors law = laws;
    Pass out = results;
    const Index G = model.G, p = model.p, square = model.diagonal ? p : p * p, n = rows.n;
    for (Index done = 0; done < model.total; done += G) {
        FusedPass(rows, model, law, out).run();
        advance(model.locations, G * p), advance(model.skewness, G * p);
        advance(model.whiteners, G * square), advance(model.shifts, G * model.n_levels * p);
        advance(model.precisions, G * p * p), advance(model.slopes, G * p);
        advance(law.measures, G * n), advance(out.memberships, G * n),
            advance(out.unseen, G * (1 + p) * p);
        advance(out.by_level, G * model.n_levels * (2 + p)), advance(out.over_y, G * n);
        advance(model.rho, G), advance(model.added, G), advance(model.constants, G);
        advance(law.polynomials, G * law.n_cells * TERMS), advance(law.given, G * n);
        advance(out.log_terms, G * n), advance(out.log_density, n), advance(out.shares, G * n);
        advance(out.totals, 3), advance(out.scalars, G), advance(out.vectors, G * p);
        advance(out.scatter, G * square), advance(out.moments, G * law.n_cells * TERMS);
    }
}
