// The pulse is real, so both polyphase networks treat real and imaginary parts alike.
#include "kernels/waveform/fbmc.h"

#include <cstring>
#include <utility>

#include "kernels/core/fft.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/waveform/fbmc.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

#ifndef MAMIMO_FBMC_SIZES
#define MAMIMO_FBMC_SIZES
namespace gr::mamimo {
// Half symbols that are folded together, so that a sample is converted once for all of them.
constexpr int kFoldedAtOnce = 8;
constexpr int kPortsAtOnce = 4;
constexpr Complex kQuarterTurns[] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
}  // namespace gr::mamimo
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

template <class Part>
HWY_INLINE Floats load_parts(const Part* from) {
  if constexpr (std::is_same_v<Part, float>) {
    const Floats v = hn::LoadU(df, from);
    return hn::IfThenElseZero(hn::Abs(v) < all(1e9f), v);
  } else {
    constexpr hn::RebindToSigned<FloatTag> di;
    return hn::ConvertTo(df, hn::PromoteTo(di, hn::LoadU(hn::Rebind<Part, FloatTag>(), from)));
  }
}

// Converts `count` parts from `at` on, and up to a vector more. Those outside [0, end) are 0.
template <class Part>
HWY_INLINE void convert_parts(const Part* data, ptrdiff_t at, ptrdiff_t end, int count, float* to) {
  if (at >= 0 && at + count + kWidth <= end) {
    for (int i = 0; i < count; i += kWidth) hn::Store(load_parts(data + at + i), df, to + i);
    return;
  }
  for (int i = 0; i < count; i += kWidth, at += kWidth) {
    Part few[kWidth] = {};
    if (at >= 0 && at < end) std::copy_n(data + at, std::min<ptrdiff_t>(kWidth, end - at), few);
    hn::Store(load_parts(few), df, to + i);
  }
}

// A frame is cut into halves of fft_size / 2 samples; half symbol n covers those from n - overlap.
template <int kOverlap, class Part>
void fold_parts(const Samples& samples, const float* pulse, int size, int first, float* out) {
  constexpr int kHalves = kFoldedAtOnce + 2 * kOverlap - 1, kParts = 128;
  const int half = size / 2, parts = 2 * samples.antennas;
  const ptrdiff_t step = ptrdiff_t{half} * parts, apart = 2 * step + kLanes;
  const Part* const data = static_cast<const Part*>(samples.data);
  const ptrdiff_t end = ptrdiff_t{samples.count} * parts;
  // The halves lie a power of two apart and share a cache set, so each is read once, into here.
  HWY_ALIGN float x[kHalves][kParts];
  for (int row = 0; row < half; ++row) {
    for (int begin = 0; begin < parts; begin += kParts) {
      const int count = std::min(kParts, parts - begin);
      for (int i = 0; i < kHalves; ++i)
        convert_parts(data, (first - kOverlap + i) * step + row * parts + begin, end, count, x[i]);
      for (int late = 0; late < 2; ++late) {
        Floats taps[kOverlap];
        MAMIMO_UNROLL
        for (int i = 0; i < kOverlap; ++i) taps[i] = all(pulse[(2 * i + late) * half + row]);
        for (int n = 0; n < kFoldedAtOnce; ++n) {
          float* const to = out + n * apart + late * step + row * parts + begin;
          const auto folded = [&](int part) MAMIMO_LAMBDA {
            Floats total = hn::Load(df, x[n + late] + part) * taps[0];
            MAMIMO_UNROLL
            for (int i = 1; i < kOverlap; ++i)
              total = hn::MulAdd(hn::Load(df, x[n + late + 2 * i] + part), taps[i], total);
            return total;
          };
          int part = 0;
          for (; part + kWidth <= count; part += kWidth) hn::StoreU(folded(part), df, to + part);
          if (part == count) continue;
          const auto own = hn::FirstN(df, count - part);
          hn::StoreU(hn::IfThenElse(own, folded(part), hn::LoadU(df, to + part)), df, to + part);
        }
      }
    }
  }
}

template <class Part>
void fold_as(const Samples& samples, const std::vector<float>& pulse, int size, int first,
             float* out) {
  const auto by_overlap = {fold_parts<2, Part>, fold_parts<3, Part>, fold_parts<4, Part>};
  by_overlap.begin()[pulse.size() / size - 2](samples, pulse.data(), size, first, out);
}

}  // namespace

// Writes kFoldedAtOnce symbols [sample][antenna] from half symbol `first` on, kLanes floats apart.
void fold(const Samples& samples, const std::vector<float>& pulse, int size, int first,
          float* out) {
  switch (samples.format) {
    case SampleFormat::cf32:
      return fold_as<float>(samples, pulse, size, first, out);
    case SampleFormat::ci16:
      return fold_as<int16_t>(samples, pulse, size, first, out);
    case SampleFormat::ci8:
      return fold_as<int8_t>(samples, pulse, size, first, out);
  }
}

// Writes rows [bin] of `wide` values [half symbol][port]. The half symbols go on in a circle, from
// overlap - 1 before the frame to `overlap` after it.
void stagger(const Layout& frame, int overlap, const Rows& grid, int wide, Complex* spectrum) {
  constexpr hn::FixedTag<float, kPortsAtOnce> d;
  const int count = frame.subcarriers, ports = grid.antennas(), size = frame.fft_size;
  for (int column = 0; column < frame.symbols + 2 * overlap - 1; ++column) {
    const int n = (column + 1 - overlap + frame.symbols) % frame.symbols;
    const RowsIn now = grid.slice(n * count, count);
    const RowsIn before = grid.slice((n ? n - 1 : frame.symbols - 1) * count, count);
    for (int port = 0; port < ports; port += kPortsAtOnce) {
      for (int k = 0, m = -(count / 2); k < count; ++k, ++m) {
        const Complex& turn = kQuarterTurns[(m + n + 2 * m * (n - overlap)) & 3];
        const auto real = hn::Load(d, now[k] + port) + hn::Load(d, before[k] + now.padded + port);
        Complex* to = spectrum + ptrdiff_t{m < 0 ? m + size : m} * wide + column * ports + port;
        hn::StoreInterleaved2(real * hn::Set(d, turn.real()), real * hn::Set(d, turn.imag()), d,
                              reinterpret_cast<float*>(to));
      }
    }
  }
}

// One sample of each half of the frame. The lanes of `bodies` and of `out` are [half symbol][port];
// those of `bodies` start overlap - 1 half symbols earlier.
void overlap_add(RowsIn bodies, const std::vector<float>& pulse, int row, int ports, int lanes,
                 Complex* out) {
  const int half = bodies.count / 2, count = pulse.size() / half;
  for (int lane = 0; lane < lanes; lane += kWidth) {
    Complexes total = zeros();
    for (int i = 0; i < count; ++i) {
      const float* from = bodies[i % 2 * half + row] + (count - 1 - i) * ports + lane;
      Complexes body = {hn::LoadU(df, from), hn::LoadU(df, from + bodies.padded)};
      total = add_product(total, body, all(pulse[i * half + row]));
    }
    hn::StoreInterleaved2(total.re, total.im, df, reinterpret_cast<float*>(out + lane));
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(fold);
HWY_EXPORT(stagger);
HWY_EXPORT(overlap_add);

namespace {

class FbmcDemodulator : public Demodulator {
 public:
  FbmcDemodulator(LayoutPtr frame, std::vector<float> pulse)
      : Demodulator(frame), pulse_(std::move(pulse)), fft_(subcarrier_rows(*frame)) {}

  void run(const Samples& given, int, Rows& grid) override {
    const Layout& frame = layout();
    const int size = frame.fft_size, overlap = pulse_.size() / size;
    const Samples samples{given.data, given.format, given.antennas, frame.lengths[0]};
    const size_t apart = size_t{2} * size * samples.antennas + kLanes;
    const float scale = 1 / full_scale_of(samples.format);
    grid.resize(frame.places(), samples.antennas);
    folded_.resize(kFoldedAtOnce * apart);
    for (int n = 0; n < frame.symbols; ++n) {
      if (n % kFoldedAtOnce == 0) {
        HWY_DYNAMIC_DISPATCH(fold)(samples, pulse_, size, n, folded_.data());
      }
      // A delay by a quarter of a symbol turns each subcarrier by a quarter more than the last.
      const int delay = size / 4 + ((n + overlap) % 2) * size / 2;
      fft_.run({&folded_[n % kFoldedAtOnce * apart], SampleFormat::cf32, samples.antennas, size}, 0,
               size - delay, scale * kQuarterTurns[-n & 3],
               grid.slice(n * frame.subcarriers, frame.subcarriers));
    }
  }

 private:
  static std::vector<int> subcarrier_rows(const Layout& frame) {
    std::vector<int> rows(frame.fft_size);
    for (int bin = 0; bin < frame.fft_size; ++bin) {
      const int subcarrier = (bin + frame.subcarriers / 2) % frame.fft_size;
      rows[bin] = subcarrier < frame.subcarriers ? subcarrier : -1;
    }
    return rows;
  }

  std::vector<float> pulse_;
  Fft fft_;
  Aligned<float> folded_;
};

// There are few users, so the half symbols share the lanes with them.
class FbmcModulator : public Modulator {
 public:
  FbmcModulator(LayoutPtr frame, std::vector<float> pulse)
      : Modulator(frame), pulse_(std::move(pulse)), fft_(reversed_rows(frame->fft_size)) {}

  void run(const Rows& grid, int, Complex* samples) override {
    const Layout& frame = layout();
    const int size = frame.fft_size, ports = grid.antennas(), lanes = frame.symbols * ports;
    const int overlap = pulse_.size() / size;
    const int wide = lanes + (2 * overlap - 1) * ports + kPortsAtOnce - 1;
    // The empty bins are never written.
    if (std::exchange(ports_, ports) != ports) spectrum_.assign(size_t{1} * size * wide, 0);
    HWY_DYNAMIC_DISPATCH(stagger)(frame, overlap, grid, wide, spectrum_.data());
    // The spare row is for the vectors that run past the last lane.
    bodies_.resize(size + 1, wide);
    fft_.run({spectrum_.data(), SampleFormat::cf32, wide, size}, 0, 0, 1, bodies_.view());
    sums_.resize(lanes + kLanes);
    for (int row = 0; row < size / 2; ++row) {
      HWY_DYNAMIC_DISPATCH(overlap_add)
      (bodies_.slice(0, size), pulse_, row, ports, lanes, sums_.data());
      for (int n = 0; n < frame.symbols; ++n) {
        std::memcpy(samples + (n * size / 2 + row) * ports, &sums_[n * ports],
                    ports * sizeof(Complex));
      }
    }
  }

 private:
  // The forward transform, read backwards, is the inverse one.
  static std::vector<int> reversed_rows(int size) {
    std::vector<int> rows(size);
    for (int bin = 0; bin < size; ++bin) rows[bin] = (size - bin) % size;
    return rows;
  }

  std::vector<float> pulse_;
  Fft fft_;
  int ports_ = 0;
  std::vector<Complex> spectrum_, sums_;
  Rows bodies_;
};

}  // namespace

std::shared_ptr<Demodulator> make_fbmc_demodulator(LayoutPtr layout, std::vector<float> pulse) {
  return std::make_shared<FbmcDemodulator>(layout, std::move(pulse));
}

std::shared_ptr<Modulator> make_fbmc_modulator(LayoutPtr layout, std::vector<float> pulse) {
  return std::make_shared<FbmcModulator>(layout, std::move(pulse));
}

}  // namespace gr::mamimo
#endif
