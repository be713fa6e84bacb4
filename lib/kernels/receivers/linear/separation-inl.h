// Separates the users of many small systems at once, one system in each lane.
#if defined(MAMIMO_SEPARATION_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef MAMIMO_SEPARATION_INL
#undef MAMIMO_SEPARATION_INL
#else
#define MAMIMO_SEPARATION_INL
#endif

#include "kernels/receivers/linear/detector.h"
#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// Fill `gram` and call prepare; then, for each received vector, fill `matched` and call solve.
// Both are in units of the noise.
class Separation {
 public:
  static constexpr int kMaxBatch = 5;  // received vectors that solve can take at once
  static size_t floats_for(int users) { return (users + 2 + kMaxBatch) * users * 2 * kLanes; }

  Separation(float* memory, int users, DetectorMethod method)
      : memory_(memory), users_(users), method_(method) {}

  // Element (u, v) of H^H H, for v <= u.
  HWY_INLINE float* gram(ptrdiff_t u, ptrdiff_t v) const {
    return memory_ + (u * users_ + v) * 2 * kWidth;
  }
  // Element u of H^H y, which solve replaces by the unbiased estimate of user u.
  HWY_INLINE float* matched(ptrdiff_t u, ptrdiff_t vector = 0) const {
    return gram(users_ + 2, u * kMaxBatch + vector);
  }
  HWY_INLINE Floats sinr(int u) const { return load(quality(u)).im; }
  HWY_INLINE Floats unbiasing(int u) const { return load(quality(u)).re; }

  void prepare() const { method_ == DetectorMethod::mr ? prepare_ratio() : prepare_inverse(); }

  HWY_INLINE void solve() const {
    solve<1>([&](int u, int) HWY_ATTR { return matched(u); },
             [&](int u, const Complexes* value)
                 HWY_ATTR { store(*value * unbiasing(u), matched(u)); });
  }

  // For kBatch received vectors at once. `given(u, vector)` is where an element of H^H y lies, and
  // `take(u, values)` gets the estimates of a user, still without `unbiasing`.
  template <int kBatch, class Given, class Take>
  HWY_INLINE void solve(Given given, Take take) const {
    const Separation own = *this;  // no store can change a local
    const bool inverting = method_ != DetectorMethod::mr;
    Complexes totals[kBatch];
    // With A = L L^H, and the inverse of L in the Gram's place: first L^-1, then L^-H.
    for (int u = own.users_ - 1; u >= 0; --u) {
      const Floats diagonal = inverting ? hn::Load(df, own.gram(u, u)) : all(1);
      MAMIMO_UNROLL
      for (int b = 0; b < kBatch; ++b) totals[b] = load(given(u, b)) * diagonal;
      for (int v = 0; v < u && inverting; ++v) {
        const Complexes factor = load_once(own.gram(u, v));
        MAMIMO_UNROLL
        for (int b = 0; b < kBatch; ++b)
          totals[b] = add_product(totals[b], factor, load_once(given(v, b)));
      }
      MAMIMO_UNROLL
      for (int b = 0; b < kBatch; ++b) store(totals[b], own.matched(u, b));
    }
    for (int u = 0; u < own.users_; ++u) {
      const Floats diagonal = inverting ? hn::Load(df, own.gram(u, u)) : all(1);
      MAMIMO_UNROLL
      for (int b = 0; b < kBatch; ++b) totals[b] = load(own.matched(u, b)) * diagonal;
      for (int v = u + 1; v < own.users_ && inverting; ++v) {
        const Complexes factor = load_once(own.gram(v, u));
        MAMIMO_UNROLL
        for (int b = 0; b < kBatch; ++b) {
          totals[b] = add_conj_product(totals[b], factor, load_once(own.matched(v, b)));
        }
      }
      take(u, totals);
    }
  }

 private:
  // One over the gain, and the SINR.
  HWY_INLINE float* quality(int u) const { return gram(users_ + 1, u); }
  HWY_INLINE float* loading(int u) const { return gram(users_, u); }

  HWY_INLINE void set_quality(int u, Floats gain, Floats sinr) const {
    const auto useful = gain > all(1e-6f);
    store({hn::IfThenElseZero(useful, all(1) / gain), hn::IfThenElseZero(useful, sinr)},
          quality(u));
  }

  void prepare_ratio() const {
    for (int u = 0; u < users_; ++u) {
      const Floats own = load(gram(u, u)).re;
      Floats rest = own + all(1e-30f);
      for (int v = 0; v < users_; ++v) {
        if (v != u) rest = add_norm(rest, load(gram(std::max(u, v), std::min(u, v))));
      }
      set_quality(u, own, own * own / rest);
    }
  }

  void prepare_inverse() const {
    const Floats base = all(method_ == DetectorMethod::lmmse ? 1.0f : 1e-12f);
    // Cholesky, column by column. The diagonal keeps its reciprocal.
    for (int v = 0; v < users_; ++v) {
      const Floats own = load(gram(v, v)).re, added = hn::MulAdd(own, all(1e-6f), base);
      hn::Store(added, df, loading(v));
      Floats explained = hn::Zero(df);
      for (int k = 0; k < v; ++k) explained = add_norm(explained, load(gram(v, k)));
      const Floats reciprocal = all(1) / hn::Sqrt(hn::Max(own - explained, hn::Zero(df)) + added);
      store({reciprocal, hn::Zero(df)}, gram(v, v));
      for (int u = v + 1; u < users_; ++u) {
        Complexes total = zeros();
        for (int k = 0; k < v; ++k)
          total = add_conj_product(total, load(gram(v, k)), load(gram(u, k)));
        store((load(gram(u, v)) - total) * reciprocal, gram(u, v));
      }
    }
    for (int v = 0; v < users_; ++v) {
      Floats variance = add_norm(hn::Zero(df), load(gram(v, v)));
      for (int u = v + 1; u < users_; ++u) {
        Complexes total = zeros();
        for (int k = v; k < u; ++k) total = sub_product(total, load(gram(u, k)), load(gram(k, v)));
        total = total * load(gram(u, u)).re;
        store(total, gram(u, v));
        variance = add_norm(variance, total);
      }
      const Floats gain = hn::NegMulAdd(hn::Load(df, loading(v)), variance, all(1));
      set_quality(v, gain, gain / variance);
    }
  }

  float* memory_;
  int users_;
  DetectorMethod method_;
};

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
