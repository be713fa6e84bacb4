#include "kernels/receivers/em_sp/residual.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/em_sp/residual.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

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

HWY_INLINE void add_score(Floats product, Floats size, bool by_size, float factor, float* score) {
  if (by_size) product = hn::IfThenElseZero(size > all(1e-3f), product / (size + all(1e-9f)));
  hn::StoreU(hn::MulAdd(product, all(factor), hn::LoadU(df, score)), df, score);
}

// The sums over the measurements for one vector of columns.
struct ColumnSums {
  Complexes products, sizes;

  HWY_INLINE ColumnSums() : products(zeros()), sizes(zeros()) {}
  HWY_INLINE void add(Complexes a, Complexes w) {
    products = {hn::MulAdd(a.re, w.re, products.re), hn::MulAdd(a.im, w.im, products.im)};
    sizes = {hn::MulAdd(a.re, a.re, sizes.re), hn::MulAdd(a.im, a.im, sizes.im)};
  }
  HWY_INLINE Floats product() const { return products.re + products.im; }
  HWY_INLINE Floats size() const { return sizes.re + sizes.im; }
};

void add_scores(const Residual& residual, bool by_size, float factor, float* scores) {
  const RowsIn atoms = residual.atoms.view(), weighted = residual.weighted.view();
  for (int lane = 0; lane < atoms.padded; lane += kWidth) {
    ColumnSums sums;
    for (int i = 0; i < atoms.count; ++i)
      sums.add(load(atoms[i] + lane, atoms.padded), load(weighted[i] + lane, atoms.padded));
    add_score(sums.product(), sums.size(), by_size, factor, scores + lane);
  }
}

// Each atom gets back its part along the dual.
void add_shares_without(const Residual& whole, const Residual& left, const Complex* dual,
                        float factor, float* scores) {
  const RowsIn atoms = left.atoms.view(), weighted = left.weighted.view(),
               originals = whole.atoms.view();
  const int padded = atoms.padded;
  float size = 1e-30f, power = 0;
  for (int i = 0; i < atoms.count; ++i)
    size += std::norm(dual[2 * i]), power += (std::conj(dual[2 * i]) * dual[2 * i + 1]).real();
  power /= size, factor /= left.power + std::max(power, 0.0f);
  for (int lane = 0; lane < padded; lane += kWidth) {
    ColumnSums sums;
    Complexes along = zeros(), crossed = zeros();
    for (int i = 0; i < atoms.count; ++i) {
      const Complexes own = all(dual[2 * i]), w = load_once(weighted[i] + lane, padded);
      sums.add(load(atoms[i] + lane, padded), w);
      crossed = add_conj_product(crossed, own, w);
      along = add_conj_product(along, own, load(originals[i] + lane, padded));
    }
    const Floats regained = add_norm(all(0), along) * all(1 / size);
    const Floats mixed = conj_product(along, crossed).re * all(2 / size);
    add_score(hn::MulAdd(regained, all(power), sums.product() + mixed), sums.size() + regained,
              true, factor, scores + lane);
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

void Fit::set(const Residual& whole, const std::vector<int>& support) {
  const auto differs =
      std::mismatch(columns_.begin(), columns_.end(), support.begin(), support.end());
  if (differs.first != columns_.end()) clear();
  while (columns_.size() < support.size()) extend(whole, support[columns_.size()]);
}

void Fit::extend(const Residual& whole, int column) {
  const Residual& from = columns_.empty() ? whole : left_;
  const int count = whole.atoms.count();
  duals_.resize((columns_.size() + 1) * 2 * count);
  Complex *const own = &duals_[columns_.size() * 2 * count], original[kMaxMeasurements];
  float size = 1e-9f;
  for (int i = 0; i < count; ++i) {
    original[i] = whole.atoms.view().at(i, column);
    own[2 * i] = from.atoms.view().at(i, column),
            own[2 * i + 1] = from.weighted.view().at(i, column);
    size += std::norm(own[2 * i]);
  }
  for (int i = 0; i < 2 * count; ++i) own[i] *= 1 / size;
  for (Complex* dual = duals_.data(); dual < own; dual += 2 * count) {
    Complex overlap = 0;
    for (int i = 0; i < count; ++i) overlap += dual[2 * i] * std::conj(original[i]);
    for (int i = 0; i < 2 * count; ++i) dual[i] -= overlap * own[i];
  }
  left_.project(from, column);
  columns_.push_back(column);
}

HWY_EXPORT(add_shares_without);
void Fit::add_shares_without(const Residual& whole, int index, float factor, float* scores) const {
  const Complex* dual = &duals_[index * 2 * whole.atoms.count()];
  HWY_DYNAMIC_DISPATCH(add_shares_without)(whole, left_, dual, factor, scores);
}

}  // namespace gr::mamimo
#endif
