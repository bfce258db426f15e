// Vectors of LANES doubles, and their elementary functions. Included once for each instruction set.

using Vector = double __attribute__((vector_size(8 * LANES)));
using Mask = std::int64_t __attribute__((vector_size(8 * LANES)));
using Bits = std::uint64_t __attribute__((vector_size(8 * LANES)));

inline Vector broadcast(double x) { return x - Vector{}; }

// Unlike memcpy, a typed store lets the compiler keep pointers and counts in registers.
typedef double Unaligned __attribute__((vector_size(8 * LANES), aligned(8)));
inline Vector load(const double *from) { return *reinterpret_cast<const Unaligned *>(from); }
inline void store(double *to, Vector v) { *reinterpret_cast<Unaligned *>(to) = v; }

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

// Exchanges the blocks of `width` lanes that lie off the diagonal of the pair.
template <int width, int... l>
inline void exchange(Vector &a, Vector &b, std::integer_sequence<int, l...>) {
    const Vector first{(l & width ? b : a)[l & ~width]...};
    b = Vector{(l & width ? b : a)[l | width]...}, a = first;
}

// Of LANES vectors. Each stage is one instruction for each vector.
template <int width = 1> [[gnu::always_inline]] inline void transpose(Vector *v) {
    if constexpr (width < LANES) {
#pragma GCC unroll 8
        for (int k = 0; k < LANES; k++)
            if (!(k & width))
                exchange<width>(v[k], v[k | width], std::make_integer_sequence<int, LANES>());
        transpose<2 * width>(v);
    }
}

// Σ c[k] x^k by Estrin's scheme, whose chains are shorter than Horner's.
template <int count, class Term> inline Vector estrin(const Term *c, Vector x) {
    if constexpr (count == 1)
        return c[0] - Vector{};
    else {
        Vector pairs[(count + 1) / 2];
#pragma GCC unroll 8
        for (int k = 0; k < count; k += 2)
            pairs[k / 2] = k + 1 < count ? c[k] + c[k + 1] * x : c[k] - Vector{};
        return estrin<(count + 1) / 2>(pairs, x * x);
    }
}

constexpr double ROUNDER = 0x1.8p52; // adding it leaves the nearest integer in the lowest bits
constexpr double LOG_2 = 0.6931471805599453;

// For |x| up to log(2)/2.
inline Vector small_expm1(Vector x) {
    constexpr double series[] = {1.,          1 / 2.,       1 / 6.,        1 / 24.,
                                 1 / 120.,    1 / 720.,     1 / 5040.,     1 / 40320.,
                                 1 / 362880., 1 / 3628800., 1 / 39916800., 1 / 479001600.};
    return estrin<12>(series, x) * x;
}

// For x up to 700. Below -300 it is 0, since denormal numbers would slow all that follows.
[[gnu::always_inline]] inline Vector exp(Vector x, double least = -300) {
    Vector shifted = larger(x, broadcast(least)) * (1 / LOG_2) + ROUNDER, k = shifted - ROUNDER;
    Vector rest = x - k * 0x1.62e42fee00000p-1 - k * 0x1.a39ef35793c76p-33;
    Vector power = (Vector)(((Bits)shifted + 1023) << 52);
    return x > least ? power + power * small_expm1(rest) : Vector{};
}

// For normal positive x, from the series of atanh.
[[gnu::always_inline]] inline Vector log(Vector x) {
    constexpr std::uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    Bits bits = (Bits)x + (one - root_half);
    Vector exponent = (Vector)((bits >> 52) | 0x4330000000000000) - (0x1p52 + 1023);
    Vector mantissa = (Vector)((bits & 0x000fffffffffffff) + root_half);
    constexpr double series[] = {2.,      2 / 3.,  2 / 5.,  2 / 7.,  2 / 9.,
                                 2 / 11., 2 / 13., 2 / 15., 2 / 17., 2 / 19.};
    Vector s = (mantissa - 1) / (mantissa + 1);
    return exponent * LOG_2 + s * estrin<10>(series, s * s);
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
