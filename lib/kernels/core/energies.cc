#include "kernels/core/energies.h"

#include "kernels/core/planes.h"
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

void add_line_energies(const float* lines, ptrdiff_t step, int antennas, int count,
                       float* energies) {
  for (int k = 0; k < count; k += kWidth) {
    Floats total = hn::Zero(df);
    for (int i = 0; i < 2 * antennas; ++i) {
      const Floats part = hn::LoadU(df, lines + i * step + k);
      total = hn::MulAdd(part, part, total);
    }
    HWY_ALIGN float sums[kWidth];
    hn::Store(total, df, sums);
    for (int i = 0; i < std::min(kWidth, count - k); ++i) energies[k + i] += sums[i];
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(add_row_energies);
void add_row_energies(RowsIn rows, int antennas, float* energies) {
  HWY_DYNAMIC_DISPATCH(add_row_energies)(rows, antennas, energies);
}

HWY_EXPORT(add_line_energies);
void add_place_energies(const Rows& grid, int first, int count, float* energies) {
  const Planes* const planes = Planes::of(grid);
  if (!planes) return add_row_energies(grid.slice(first, count), grid.antennas(), energies);
  HWY_DYNAMIC_DISPATCH(add_line_energies)(planes->at(first), planes->step(), grid.antennas(), count,
                                          energies);
}

float energy_at(const Rows& grid, int place) {
  const Planes* const planes = Planes::of(grid);
  float total = 0;
  if (!planes) return add_row_energies(grid.slice(place, 1), grid.antennas(), &total), total;
  const float* part = planes->at(place);
  for (int i = 0; i < 2 * grid.antennas(); ++i, part += planes->step()) total += *part * *part;
  return total;
}

}  // namespace gr::mamimo
#endif
