#include "kernels/samples.h"

#include "kernels/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/samples.cc"
#include <hwy/foreach_target.h>

#include "kernels/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

template <class From, class To>
HWY_INLINE void convert_vector(const From* from, float scale, To* to) {
  constexpr hn::RebindToSigned<FloatTag> di;
  if constexpr (!std::is_same_v<From, float>) {
    const auto whole = hn::PromoteTo(di, hn::LoadU(hn::Rebind<From, FloatTag>(), from));
    hn::StoreU(hn::ConvertTo(df, whole) * all(scale), df, to);
  } else if constexpr (std::is_same_v<To, float>) {
    hn::StoreU(hn::LoadU(df, from) * all(scale), df, to);
  } else {
    constexpr hn::Rebind<To, FloatTag> dt;
    const Floats v = hn::LoadU(df, from) * all(scale);
    const Floats held =
        hn::Min(hn::Max(hn::IfThenZeroElse(hn::IsNaN(v), v), all(-1e6f)), all(1e6f));
    hn::StoreU(hn::DemoteTo(dt, hn::NearestInt(held)), dt, to);
  }
}

template <class From, class To>
void convert_all(const void* source, float scale, size_t count, void* target) {
  const From* from = static_cast<const From*>(source);
  To* to = static_cast<To*>(target);
  for (; count >= kWidth; count -= kWidth, from += kWidth, to += kWidth)
    convert_vector(from, scale, to);
  From last_in[kWidth] = {};
  To last_out[kWidth];
  std::copy_n(from, count, last_in);
  convert_vector(last_in, scale, last_out);
  std::copy_n(last_out, count, to);
}

void to_float(const void* stored, SampleFormat format, size_t count, Complex* values) {
  const auto convert = format == SampleFormat::cf32   ? convert_all<float, float>
                       : format == SampleFormat::ci16 ? convert_all<int16_t, float>
                                                      : convert_all<int8_t, float>;
  convert(stored, 1 / full_scale_of(format), 2 * count, values);
}

void from_float(const Complex* values, float gain, size_t count, SampleFormat format,
                void* stored) {
  const auto convert = format == SampleFormat::cf32   ? convert_all<float, float>
                       : format == SampleFormat::ci16 ? convert_all<float, int16_t>
                                                      : convert_all<float, int8_t>;
  convert(values, gain * full_scale_of(format), 2 * count, stored);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(to_float);
void to_float(const void* stored, SampleFormat format, size_t count, Complex* values) {
  HWY_DYNAMIC_DISPATCH(to_float)(stored, format, count, values);
}

HWY_EXPORT(from_float);
void from_float(const Complex* values, float gain, size_t count, SampleFormat format,
                void* stored) {
  HWY_DYNAMIC_DISPATCH(from_float)(values, gain, count, format, stored);
}

}  // namespace gr::mamimo
#endif
