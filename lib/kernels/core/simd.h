// Chooses the Highway targets. A kernel includes this before hwy/foreach_target.h.
#pragma once

// One target for each vector width. The kernels keep vectors in arrays, which rules out SVE, and
// they shuffle lanes, which rules out Highway's one-lane fallback.
#define HWY_BROKEN_EMU128 0
#define HWY_DISABLED_TARGETS \
  (~(HWY_AVX3 | HWY_AVX2 | HWY_SSSE3 | HWY_NEON | HWY_NEON_WITHOUT_AES | HWY_EMU128 | HWY_SCALAR))
#ifdef __aarch64__
// Every such CPU has NEON. A choice at run time would ask for AES too, and GCC could not inline a
// vector's constructor into that of a struct. Highway makes no choice if it cannot ask the system.
#define HWY_COMPILE_ONLY_STATIC
#define TOOLCHAIN_MISS_SYS_AUXV_H
#endif
#include <hwy/detect_targets.h>
#ifndef HWY_NEON_WITHOUT_AES
#define HWY_NEON_WITHOUT_AES 0
#endif
