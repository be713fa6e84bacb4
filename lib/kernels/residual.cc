#include "kernels/residual.h"

#include "kernels/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/residual.cc"
#include <hwy/foreach_target.h>

#include "kernels/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

float project(const Residual& from, int column, RowsOut atoms, RowsOut weighted) {
  const RowsIn old_atoms = from.atoms.view(), old_weighted = from.weighted.view();
  const int count = atoms.count, padded = atoms.padded;
  float own[kMaxMeasurements][4], size = 1e-9f, removed = 0;
  for (int i = 0; i < count; ++i) {
    own[i][0] = old_atoms[i][column], own[i][1] = old_atoms[i][padded + column];
    own[i][2] = old_weighted[i][column], own[i][3] = old_weighted[i][padded + column];
    size += own[i][0] * own[i][0] + own[i][1] * own[i][1];
    removed += own[i][0] * own[i][2] + own[i][1] * own[i][3];
  }
  for (int lane = 0; lane < padded; lane += kWidth) {
    Complexes by_real = zeros(), by_imag = zeros();
    for (int i = 0; i < count; ++i) {
      const Complexes atom = load(old_atoms[i] + lane, padded);
      by_real = add_product(by_real, atom, all(own[i][0]));
      by_imag = add_product(by_imag, atom, all(own[i][1]));
    }
    const Complexes share =
        Complexes{by_real.re + by_imag.im, by_real.im - by_imag.re} * all(1 / size);
    for (int i = 0; i < count; ++i) {
      store(sub_product(load(old_atoms[i] + lane, padded), share, {all(own[i][0]), all(own[i][1])}),
            atoms[i] + lane, padded);
      store(sub_product(load(old_weighted[i] + lane, padded), share,
                        {all(own[i][2]), all(own[i][3])}),
            weighted[i] + lane, padded);
    }
  }
  return removed / size;
}

void add_scores(const Residual& residual, bool by_size, float factor, float* scores) {
  const RowsIn atoms = residual.atoms.view(), weighted = residual.weighted.view();
  for (int lane = 0; lane < atoms.padded; lane += kWidth) {
    Complexes products = zeros(), sizes = zeros();
    for (int i = 0; i < atoms.count; ++i) {
      const Complexes a = load(atoms[i] + lane, atoms.padded);
      const Complexes w = load(weighted[i] + lane, atoms.padded);
      products = {hn::MulAdd(a.re, w.re, products.re), hn::MulAdd(a.im, w.im, products.im)};
      sizes = {hn::MulAdd(a.re, a.re, sizes.re), hn::MulAdd(a.im, a.im, sizes.im)};
    }
    const Floats size = sizes.re + sizes.im;
    Floats score = products.re + products.im;
    if (by_size) score = hn::IfThenElseZero(size > all(1e-3f), score / (size + all(1e-9f)));
    hn::StoreU(hn::MulAdd(score, all(factor), hn::LoadU(df, scores + lane)), df, scores + lane);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(project);
void Residual::project(const Residual& from, int column) {
  for (Rows* rows : {&atoms, &weighted}) rows->resize(from.atoms.count(), from.atoms.antennas());
  const float removed = HWY_DYNAMIC_DISPATCH(project)(from, column, atoms.view(), weighted.view());
  power = std::max(from.power - removed, kSparseFloor / 2);
}

HWY_EXPORT(add_scores);
void Residual::add_correlations(float factor, float* scores) const {
  HWY_DYNAMIC_DISPATCH(add_scores)(*this, false, factor, scores);
}

void Residual::add_shares(float factor, float* scores) const {
  HWY_DYNAMIC_DISPATCH(add_scores)(*this, true, factor / power, scores);
}

}  // namespace gr::mamimo
#endif
