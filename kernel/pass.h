// The fused pass of density/evaluate.py and em/e_step.py. Rows lie in the lanes, a tile at a time.

constexpr Index TILE = 256;              // rows; all components' residuals then stay in the cache
constexpr int WIDE = LANES == 8 ? 4 : 2; // vectors that the registers hold for each of 4 columns
constexpr int FEW = 10;                  // columns, up to which whitening is unrolled
constexpr Index STRIDE = TILE + 8;       // between columns; a power of two would share cache sets
constexpr double NEGLIGIBLE = 1e-12;     // a share that is left out of a component's sums

// Zeroed, and aligned to the cache's lines.
class Buffer {
    std::vector<double> space;

  public:
    double *const data;
    explicit Buffer(Index size)
        : space(size + 8),
          data(space.data() + (-reinterpret_cast<std::uintptr_t>(space.data()) % 64) / 8) {}
};

inline Index round_up(Index n, Index to) { return (n + to - 1) / to * to; }

template <class Real>
void read_tile(const Rows &rows, Index p, Index first, Index size, double *x) {
    for (Index j = 0; j < p; j++) {
        const char *cell =
            rows.values + first * rows.row_stride + rows.columns[j] * rows.column_stride;
        for (Index i = 0; i < size; i++, cell += rows.row_stride) {
            Real value;
            std::memcpy(&value, cell, sizeof value);
            x[j * STRIDE + i] = value;
        }
        std::fill(x + j * STRIDE + size, x + j * STRIDE + TILE, x[j * STRIDE]);
    }
}

// Whitens tiles. The columns are padded with zeros to a multiple of 4.
class Whitener {
    const Components &model;
    Buffer x, centred, matrices;

    // As `whiten`, compiled for each small number of columns, whose offsets stay in registers.
    template <int P>
    void whiten_few(Index g, Index size, double *z, double *distance, double *linear) {
        if constexpr (P > 1)
            if (model.p < P)
                return whiten_few<P - 1>(g, size, z, distance, linear);
        const double *location = model.locations + g * P, *skewness = model.skewness + g * P,
                     *matrix = model.whiteners + g * P * P;
        for (Index at = 0; at < size; at += LANES) {
            Vector offsets[P], squares{}, products{};
#pragma GCC unroll 16
            for (int i = 0; i < P; i++) {
                offsets[i] = load(x.data + i * STRIDE + at) - location[i];
                Vector value = offsets[0] * matrix[i * P];
#pragma GCC unroll 16
                for (int j = 1; j <= i; j++)
                    value += offsets[j] * matrix[i * P + j];
                store(z + i * STRIDE + at, value);
                squares += value * value, products += value * skewness[i];
            }
            store(distance + at, squares), store(linear + at, products);
        }
    }

  public:
    const Index padded;

    explicit Whitener(const Components &model)
        : model(model), x(model.p * STRIDE), centred(round_up(model.p, 4) * WIDE * LANES),
          matrices(model.diagonal ? 0 : model.G * round_up(model.p, 4) * round_up(model.p, 4)),
          padded(round_up(model.p, 4)) {
        const Index p = model.p;
        for (Index g = 0; g < model.G && !model.diagonal; g++)
            for (Index i = 0; i < p; i++)
                for (Index j = 0; j <= i; j++) // panels of 4 rows, column by column
                    matrices.data[(g * padded + i / 4 * 4) * padded + j * 4 + i % 4] =
                        model.whiteners[(g * p + i) * p + j];
    }

    void read(const Rows &rows, Index first, Index size) {
        (rows.single ? read_tile<float> : read_tile<double>)(rows, model.p, first, size, x.data);
    }

    // z = W(x - location), with its squared length and its product with the skewness.
    void whiten(Index g, Index size, double *z, double *distance, double *linear) {
        const Index p = model.p;
        if (p <= FEW && !model.diagonal)
            return whiten_few<FEW>(g, size, z, distance, linear);
        const double *location = model.locations + g * p, *skewness = model.skewness + g * p;
        for (Index at = 0; at < size; at += WIDE * LANES) {
            Vector squares[WIDE] = {}, products[WIDE] = {};
            auto keep = [&](Index i, int v, Vector value) {
                store(z + i * STRIDE + at + v * LANES, value);
                squares[v] += value * value;
                products[v] += value * skewness[i];
            };
            for (Index j = 0; j < p; j++)
                for (int v = 0; v < WIDE; v++) {
                    Vector offset = load(x.data + j * STRIDE + at + v * LANES) - location[j];
                    if (model.diagonal)
                        keep(j, v, offset * model.whiteners[g * p + j]);
                    else
                        store(centred.data + (j * WIDE + v) * LANES, offset);
                }
            for (Index i = 0; i < p && !model.diagonal; i += 4) {
                const double *panel = matrices.data + (g * padded + i) * padded;
                Vector block[4][WIDE] = {};
                for (Index j = 0; j < std::min(i + 4, p); j++)
#pragma GCC unroll 4
                    for (int v = 0; v < WIDE; v++) {
                        Vector offset = load(centred.data + (j * WIDE + v) * LANES);
#pragma GCC unroll 4
                        for (int k = 0; k < 4; k++)
                            block[k][v] += offset * panel[j * 4 + k];
                    }
#pragma GCC unroll 4
                for (int k = 0; k < 4; k++)
                    if (i + k < p)
#pragma GCC unroll 4
                        for (int v = 0; v < WIDE; v++)
                            keep(i + k, v, block[k][v]);
            }
            for (int v = 0; v < WIDE; v++) {
                store(distance + at + v * LANES, squares[v]);
                store(linear + at + v * LANES, products[v]);
            }
        }
    }
};

// `out` is (G, n), and includes what the components add.
void distances(const Rows &rows, const Components &model, double *out) {
    Whitener whitener(model);
    Buffer z(model.p * STRIDE), distance(TILE), linear(TILE);
    for (Index first = 0; first < rows.n; first += TILE) {
        Index size = std::min(TILE, rows.n - first);
        whitener.read(rows, first, size);
        for (Index g = 0; g < model.G; g++) {
            whitener.whiten(g, size, z.data, distance.data, linear.data);
            for (Index i = 0; i < size; i++)
                out[g * rows.n + first + i] = distance.data[i] + model.added[g];
        }
    }
}

// Σ w z, Σ u z and Σ u zz' of one component, kept lane by lane until the end.
class Sums {
    const Index p, padded;
    const bool diagonal;
    const Index each;
    Buffer lanes, weighted;

  public:
    Sums(Index G, Index p, bool diagonal)
        : p(p), padded(round_up(p, 4)), diagonal(diagonal),
          each(LANES * (2 * p + (diagonal ? p : padded * (padded + 4) / 2))), lanes(G * each),
          weighted(padded * STRIDE) {}

    void add(Index g, const double *z, const double *w, const double *u, Index size) {
        double *to = lanes.data + g * each;
        auto put = [&to](Vector value) { store(to, load(to) + value), to += LANES; };
        for (Index j = 0; j < padded; j += 4) { // four columns, so that the additions overlap
            Vector plain[4] = {}, over_y[4] = {}, square[4] = {};
            for (Index at = 0; at < size; at += LANES) {
                const Vector mass = load(w + at), inverse = load(u + at);
#pragma GCC unroll 4
                for (int k = 0; k < 4; k++) {
                    Vector value = load(z + (j + k) * STRIDE + at), product = value * inverse;
                    plain[k] += value * mass, over_y[k] += product;
                    if (diagonal)
                        square[k] += product * value;
                    else
                        store(weighted.data + (j + k) * STRIDE + at, product);
                }
            }
            for (int k = 0; k < 4 && j + k < p; k++) {
                put(plain[k]), put(over_y[k]);
                if (diagonal)
                    put(square[k]);
            }
        }
        for (Index i = 0; i < padded && !diagonal; i += 4)
            for (Index j = 0; j < i + 4; j += WIDE) {
                Vector block[WIDE][4] = {};
                for (Index at = 0; at < size; at += LANES)
#pragma GCC unroll 4
                    for (int v = 0; v < WIDE; v++) {
                        Vector right = load(weighted.data + (j + v) * STRIDE + at);
#pragma GCC unroll 4
                        for (int k = 0; k < 4; k++)
                            block[v][k] += right * load(z + (i + k) * STRIDE + at);
                    }
#pragma GCC unroll 16
                for (int k = 0; k < 4 * WIDE; k++)
                    put(block[k / 4][k % 4]);
            }
    }

    void write(Index g, double *z, double *z_over_y, double *scatter) const {
        const double *from = lanes.data + g * each;
        auto take = [&from] { return from += LANES, sum(load(from - LANES)); };
        for (Index j = 0; j < p; j++) {
            z[j] = take(), z_over_y[j] = take();
            if (diagonal)
                scatter[j] = take();
        }
        for (Index i = 0; i < padded && !diagonal; i += 4)
            for (Index j = 0; j < i + 4; j++)
                for (Index k = i; k < i + 4; k++)
                    if (double value = take(); k < p && j <= k)
                        scatter[k * p + j] = scatter[j * p + k] = value;
    }
};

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
    Whitener whitener;
    Sums sums;
    Buffer z, packed;                // (G, padded, STRIDE), (padded, STRIDE)
    Buffer joint, offsets, nearest;  // (G, TILE), (G, TILE), (G, LANES)
    Buffer polynomials, moments;     // copies in which each cell is one line of the cache
    std::vector<std::int32_t> cells; // (G, TILE)
    alignas(64) double distance[TILE] = {}, linear[TILE] = {}, weight[TILE] = {}, doubt[TILE] = {};
    alignas(64) double noise[TILE] = {}, farthest[LANES] = {};
    Index first = 0, size = 0;
    bool any_left = false;

    // The log joint density of component g, and where each row lies in the table.
    void evaluate(Index g) {
        whitener.whiten(g, size, z.data + g * whitener.padded * STRIDE, distance, linear);
        double rho = model.rho[g], *own = joint.data + g * TILE, *offset = offsets.data + g * TILE;
        std::int32_t *cell = &cells[g * TILE];
        Vector least = load(nearest.data + g * LANES), per_width = broadcast(1 / law.width);
        Vector most = load(farthest);
        for (Index at = 0; at < size; at += LANES) {
            Vector delta = load(distance + at), along = load(linear + at);
            least = smaller(least, delta), most = larger(most, delta);
            delta += model.added[g];
            Vector gap = along - sqrt(delta * rho);
            // Far out along the skewness, that difference has lost its digits.
            Mask lost = ((along > 1e4) & (gap > -1e-5 * along)) | ~(delta * (1 + rho) < 1e299);
            store(doubt + at, lost ? broadcast(NAN) : load(doubt + at));
            store(own + at, gap + model.constants[g]);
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
            out.left[first + i] |= is_left;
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

    void accumulate(Index g) {
        const double *own = z.data + g * whitener.padded * STRIDE,
                     *offset = offsets.data + g * TILE;
        const std::int32_t *cell = &cells[g * TILE];
        alignas(64) double w[TILE], u[TILE], packed_offsets[TILE];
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
        // Copying the members together pays if they are few, and keeps out what is not finite.
        if (any_left || law.given || count * (p + 12) < size * (p + 4) * 0.6) {
            for (Index i = 0, k = 0; i < size; i++)
                members[k] = static_cast<std::int32_t>(i), k += w[i] > 0;
            for (Index k = 0; k < round_up(count, LANES); k++) {
                const Index i = members[k] = members[k < count ? k : 0];
                w[k] = k < count ? w[i] : 0, packed_offsets[k] = offset[i],
                packed_cells[k] = cell[i];
            }
            for (Index j = 0; j < p; j++)
                for (Index k = 0; k < count; k++)
                    packed.data[j * STRIDE + k] = own[j * STRIDE + members[k]];
            own = packed.data, offset = packed_offsets, cell = packed_cells;
        } else
            count = size;

        Vector total{}, y{}, inverse_y{}, log_y{};
        for (Index at = 0; at < count; at += LANES) {
            Vector mass = load(w + at), t = load(offset + at), posterior[3] = {};
            if (law.given)
                for (int field = 0; field < 3; field++)
                    for (int l = 0; l < LANES; l++)
                        posterior[field][l] =
                            law.given[((field + 1) * all + g) * rows.n + first + members[at + l]];
            else
                posterior[1] =
                    polynomial(polynomials.data + (G + g) * law.n_cells * TERMS, cell + at, t);
            store(u + at, mass * posterior[1]);
            total += mass, y += mass * posterior[0], inverse_y += mass * posterior[1];
            log_y += mass * posterior[2];
            add_powers(moments.data + g * law.n_cells * TERMS, cell + at, t, mass);
        }
        out.scalars[g] += sum(total), out.scalars[all + g] += sum(y);
        out.scalars[2 * all + g] += sum(inverse_y), out.scalars[3 * all + g] += sum(log_y);
        sums.add(g, own, w, u, count);
    }

  public:
    FusedPass(const Rows &rows, const Components &model, const Posteriors &law, const Pass &out)
        : rows(rows), model(model), law(law), out(out), G(model.G), all(model.total), p(model.p),
          whitener(model), sums(out.totals ? G : 0, p, model.diagonal),
          z(G * whitener.padded * STRIDE), packed(whitener.padded * STRIDE), joint(G * TILE),
          offsets(G * TILE), nearest(G * LANES),
          polynomials(law.given ? 0 : 2 * G * law.n_cells * TERMS),
          moments(out.totals ? G * law.n_cells * TERMS : 0), cells(G * TILE) {}

    void run() {
        std::fill_n(nearest.data, G * LANES, INFINITY);
        for (Index field = 0, each = law.n_cells * TERMS; field < 2 && !law.given; field++)
            std::copy_n(law.polynomials + field * all * each, G * each,
                        polynomials.data + field * G * each);
        for (first = 0; first < rows.n; first += TILE) {
            size = std::min(TILE, rows.n - first);
            whitener.read(rows, first, size);
            std::fill_n(doubt, TILE, 0.0);
            for (Index g = 0; g < G; g++)
                prefetch(g), evaluate(g);
            normalize();
            for (Index g = 0; g < G && out.totals; g++)
                accumulate(g);
        }
        if (out.totals) {
            std::copy_n(moments.data, G * law.n_cells * TERMS, out.moments);
            out.totals[2] = *std::max_element(farthest, farthest + LANES);
        }
        for (Index g = 0; g < G && out.totals; g++) {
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
        advance(model.whiteners, G * square);
        advance(model.rho, G), advance(model.added, G), advance(model.constants, G);
        advance(law.polynomials, G * law.n_cells * TERMS), advance(law.given, G * n);
        advance(out.log_terms, G * n), advance(out.log_density, n), advance(out.shares, G * n);
        advance(out.totals, 3), advance(out.scalars, G), advance(out.vectors, G * p);
        advance(out.scatter, G * square), advance(out.moments, G * law.n_cells * TERMS);
    }
}
