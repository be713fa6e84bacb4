#include "kernels/core/energies.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/energies.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

void add_row_energies(RowsIn rows, int antennas, float* energies) {
  const auto of_row = [&](int row) MAMIMO_LAMBDA {
    Floats total = hn::Zero(df);
    for (int lane = 0; lane < antennas; lane += kWidth)
      total = add_norm(total, load_once(rows[row] + lane, rows.padded));
    return total;
  };
  int row = 0;
  for (; row + kWidth <= rows.count; row += kWidth) {
    Floats totals[kWidth];
    MAMIMO_UNROLL
    for (int i = 0; i < kWidth; ++i) totals[i] = of_row(row + i);
    hn::StoreU(hn::LoadU(df, energies + row) + sum_each(totals), df, energies + row);
  }
  for (; row < rows.count; ++row) energies[row] += sum(of_row(row));
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(add_row_energies);
void add_row_energies(RowsIn rows, int antennas, float* energies) {
  HWY_DYNAMIC_DISPATCH(add_row_energies)(rows, antennas, energies);
}

}  // namespace gr::mamimo
#endif
