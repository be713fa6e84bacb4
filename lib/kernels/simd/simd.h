// Chooses the Highway targets. A kernel includes this before hwy/foreach_target.h.
#pragma once

// One target for each vector width. The kernels keep vectors in arrays, which rules out SVE, and
// they shuffle lanes, which rules out Highway's one-lane fallback.
#define HWY_BROKEN_EMU128 0
#define HWY_DISABLED_TARGETS \
  (~(HWY_AVX3 | HWY_AVX2 | HWY_SSSE3 | HWY_NEON | HWY_NEON_WITHOUT_AES | HWY_EMU128 | HWY_SCALAR))
#include <hwy/detect_targets.h>
#ifndef HWY_NEON_WITHOUT_AES
#define HWY_NEON_WITHOUT_AES 0
#endif
