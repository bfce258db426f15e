// The same source, compiled for each instruction set. Which one runs is chosen at run time.

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>
#include <vector>

#include "arguments.h"

#define PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define BEGIN_TARGET(set)                                                                          \
    PRAGMA(clang attribute push(__attribute__((target(set))), apply_to = function))
#define END_TARGET PRAGMA(clang attribute pop)
#else
#define BEGIN_TARGET(set) PRAGMA(GCC push_options) PRAGMA(GCC target(set))
#define END_TARGET PRAGMA(GCC pop_options)
#endif
#define ROUTINES(set)                                                                              \
    Routines {                                                                                     \
        #set, set::distances, set::fused_pass, set::gig_posteriors, set::orthants,                 \
            set::multiply_add                                                                      \
    }

// clang-format off
namespace baseline {
constexpr int LANES = 2;
#include "lanes.h"
#include "bessel.h"
#include "tiles.h"
#include "residuals.h"
#include "pass.h"
#include "orthants.h"
}

#ifdef __x86_64__
BEGIN_TARGET("avx2,fma")
namespace avx2 {
constexpr int LANES = 4;
#include "lanes.h"
#include "bessel.h"
#include "tiles.h"
#include "residuals.h"
#include "pass.h"
#include "orthants.h"
}
END_TARGET

BEGIN_TARGET("avx2,fma,avx512f,avx512dq,avx512vl")
namespace avx512 {
constexpr int LANES = 8;
#include "lanes.h"
#include "bessel.h"
#include "tiles.h"
#include "residuals.h"
#include "pass.h"
#include "orthants.h"
}
END_TARGET
#endif
// clang-format on

// Those that this processor has, the fastest last.
std::vector<Routines> supported_routines() {
    std::vector<Routines> found{ROUTINES(baseline)};
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found.push_back(ROUTINES(avx2));
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        found.push_back(ROUTINES(avx512));
#endif
    return found;
}
