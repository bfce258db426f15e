// Tiles of rows, their whitening and their sums. Rows lie in the lanes.

constexpr Index TILE = 256;              // rows; all components' residuals then stay in the cache
constexpr int WIDE = LANES == 8 ? 4 : 2; // vectors that the registers hold for each of 4 columns
constexpr int FEW = 10;                  // columns, up to which whitening is unrolled
constexpr Index STRIDE = TILE + 8;       // between columns; a power of two would share cache sets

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

// Cell j of row i goes to x[i * row_step + j * column_step]. The first row fills up the tile.
template <class Real>
void read_as(const Rows &rows, Index p, Index first, Index size, double *x, Index row_step,
             Index column_step) {
    for (Index j = 0; j < p; j++) {
        const char *cell =
            rows.values + first * rows.row_stride + rows.columns[j] * rows.column_stride;
        for (Index i = 0; i < size; i++, cell += rows.row_stride) {
            Real value;
            std::memcpy(&value, cell, sizeof value);
            x[i * row_step + j * column_step] = value;
        }
        for (Index i = size; i < round_up(size, WIDE * LANES); i++)
            x[i * row_step + j * column_step] = x[j * column_step];
    }
}

template <class... Arguments> void read_tile(const Rows &rows, Arguments... arguments) {
    rows.single ? read_as<float>(rows, arguments...) : read_as<double>(rows, arguments...);
}

// Rows (p, STRIDE), from which `location` (p) is still to be subtracted.
struct Tile {
    const double *x, *location;
};

// Whitens tiles. The columns are padded with zeros to a multiple of 4.
class Whitener {
    const Components &model;
    Buffer centred, matrices;

    // As `whiten`, compiled for each small number of columns, whose offsets stay in registers.
    template <int P>
    void whiten_few(Index g, Tile tile, Index size, double *z, double *distance, double *linear) {
        if constexpr (P > 1)
            if (model.p < P)
                return whiten_few<P - 1>(g, tile, size, z, distance, linear);
        const double *location = tile.location, *skewness = model.skewness + g * P,
                     *matrix = model.whiteners + g * P * P;
        for (Index at = 0; at < size; at += LANES) {
            Vector offsets[P], squares{}, products{};
#pragma GCC unroll 16
            for (int i = 0; i < P; i++) {
                offsets[i] = load(tile.x + i * STRIDE + at) - location[i];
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
        : model(model), centred(round_up(model.p, 4) * WIDE * LANES),
          matrices(model.diagonal ? 0 : model.G * round_up(model.p, 4) * round_up(model.p, 4)),
          padded(round_up(model.p, 4)) {
        const Index p = model.p;
        for (Index g = 0; g < model.G && !model.diagonal; g++)
            for (Index i = 0; i < p; i++)
                for (Index j = 0; j <= i; j++) // panels of 4 rows, column by column
                    matrices.data[(g * padded + i / 4 * 4) * padded + j * 4 + i % 4] =
                        model.whiteners[(g * p + i) * p + j];
    }

    // z = W(x - location), with its squared length and its product with the skewness.
    void whiten(Index g, Tile tile, Index size, double *z, double *distance, double *linear) {
        const Index p = model.p;
        if (p <= FEW && !model.diagonal)
            return whiten_few<FEW>(g, tile, size, z, distance, linear);
        const double *location = tile.location, *skewness = model.skewness + g * p;
        for (Index at = 0; at < size; at += WIDE * LANES) {
            Vector squares[WIDE] = {}, products[WIDE] = {};
            auto keep = [&](Index i, int v, Vector value) {
                store(z + i * STRIDE + at + v * LANES, value);
                squares[v] += value * value;
                products[v] += value * skewness[i];
            };
            for (Index j = 0; j < p; j++)
                for (int v = 0; v < WIDE; v++) {
                    Vector offset = load(tile.x + j * STRIDE + at + v * LANES) - location[j];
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
