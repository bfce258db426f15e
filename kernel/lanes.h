// Vectors of LANES doubles, and their elementary functions. Included once for each instruction set.

using Vector = double __attribute__((vector_size(8 * LANES)));
using Mask = std::int64_t __attribute__((vector_size(8 * LANES)));
using Bits = std::uint64_t __attribute__((vector_size(8 * LANES)));

inline Vector broadcast(double x) { return x - Vector{}; }

inline Vector load(const double *from) {
    Vector v;
    std::memcpy(&v, from, sizeof v);
    return v;
}

inline void store(double *to, Vector v) { std::memcpy(to, &v, sizeof v); }

inline double sum(Vector v) {
    double total = 0;
    for (int l = 0; l < LANES; l++)
        total += v[l];
    return total;
}

inline bool any(Mask mask) {
    using Bytes = std::int8_t __attribute__((vector_size(LANES)));
    Bytes narrow = __builtin_convertvector(mask, Bytes);
    std::uint64_t found = 0;
    std::memcpy(&found, &narrow, LANES);
    return found;
}

inline Vector larger(Vector a, Vector b) { return a > b ? a : b; }
inline Vector smaller(Vector a, Vector b) { return a < b ? a : b; }

inline Vector sqrt(Vector x) {
    for (int l = 0; l < LANES; l++)
        x[l] = __builtin_sqrt(x[l]);
    return x;
}

template <int from, int... l>
inline Vector interleave(Vector a, Vector b, std::integer_sequence<int, l...>) {
    return Vector{(l % 2 ? b : a)[from + l / 2]...};
}

// Of LANES vectors, by repeated perfect shuffles.
inline void transpose(Vector *v) {
    constexpr auto lanes = std::make_integer_sequence<int, LANES>();
#pragma GCC unroll 3
    for (int stage = 1; stage < LANES; stage *= 2) {
        Vector mixed[LANES];
#pragma GCC unroll 4
        for (int k = 0; k < LANES / 2; k++) {
            mixed[2 * k] = interleave<0>(v[k], v[k + LANES / 2], lanes);
            mixed[2 * k + 1] = interleave<LANES / 2>(v[k], v[k + LANES / 2], lanes);
        }
#pragma GCC unroll 8
        for (int k = 0; k < LANES; k++)
            v[k] = mixed[k];
    }
}

constexpr double ROUNDER = 0x1.8p52; // adding it leaves the nearest integer in the lowest bits
constexpr double LOG_2 = 0.6931471805599453;

// For |x| up to log(2)/2.
inline Vector small_expm1(Vector x) {
    Vector series = broadcast(1 / 479001600.0);
    for (double factorial :
         {39916800., 3628800., 362880., 40320., 5040., 720., 120., 24., 6., 2., 1.})
        series = series * x + 1 / factorial;
    return series * x;
}

// For x up to 700. Below -300 it is 0, since denormal numbers would slow all that follows.
inline Vector exp(Vector x, double least = -300) {
    Vector shifted = larger(x, broadcast(least)) * (1 / LOG_2) + ROUNDER, k = shifted - ROUNDER;
    Vector rest = x - k * 0x1.62e42fee00000p-1 - k * 0x1.a39ef35793c76p-33;
    Vector power = (Vector)(((Bits)shifted + 1023) << 52);
    return x > least ? power + power * small_expm1(rest) : Vector{};
}

// For normal positive x, from the series of atanh.
inline Vector log(Vector x) {
    constexpr std::uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    Bits bits = (Bits)x + (one - root_half);
    Vector exponent = (Vector)((bits >> 52) | 0x4330000000000000) - (0x1p52 + 1023);
    Vector mantissa = (Vector)((bits & 0x000fffffffffffff) + root_half);
    Vector s = (mantissa - 1) / (mantissa + 1), square = s * s, series = broadcast(2.0 / 19);
    for (double odd : {17., 15., 13., 11., 9., 7., 5., 3., 1.})
        series = series * square + 2 / odd;
    return exponent * LOG_2 + s * series;
}

// Independent multiply-adds, to measure the core's peak: 32 LANES operations a round.
double multiply_add(Index rounds) {
    constexpr int CHAINS = LANES == 8 ? 16 : 12;
    Vector chains[CHAINS], factor = broadcast(1 - 1.0 / rounds), total{};
    for (int k = 0; k < CHAINS; k++)
        chains[k] = broadcast(k);
    for (Index i = 0; i < rounds * 16 / CHAINS; i++)
#pragma GCC unroll 16
        for (Vector &chain : chains)
            chain = chain * factor + factor;
    for (Vector chain : chains)
        total += chain;
    return sum(total);
}
