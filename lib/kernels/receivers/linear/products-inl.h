// The detector's sums over the antennas, with subcarriers in the lanes. No sum then crosses lanes,
// and of the Gram matrix just one triangle is made.
#if defined(MAMIMO_PRODUCTS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef MAMIMO_PRODUCTS_INL
#undef MAMIMO_PRODUCTS_INL
#else
#define MAMIMO_PRODUCTS_INL
#endif

#include "kernels/core/planes.h"
#include "kernels/receivers/linear/basis_lines.h"

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// The inner products of the streams with each other and with the received symbols. A stream is one
// term of one user's channel, without the basis's ramp.
class Products {
 public:
  // `symbols` holds the grid's row at which each symbol's subcarriers start.
  // `gains` multiplies each antenna. It is padded, or null if all are 1.
  Products(const Layout& layout, const Rows& grid, const Estimate& estimate,
           const std::vector<int>& symbols, const float* gains, BasisLines& shapes,
           Aligned<float>& memory)
      : band_(layout.subcarriers),
        streams_(estimate.terms * layout.users),
        columns_(symbols.size() + streams_),
        grid_(grid),
        planes_(Planes::of(grid)),
        estimate_(estimate),
        symbols_(symbols),
        gains_(gains),
        shapes_(shapes) {
    shapes.hold(estimate.basis);
    for (int row : symbols) lines_.push_back(planes_ ? planes_->at(row) : nullptr);
    const size_t basis = estimate.basis ? kWidth * estimate.basis->rank * 4 * kWidth : 0;
    memory.resize((streams_ + kRight) * kSheet + streams_ * columns_ * kPoint + basis);
    channel_ = memory.data();
    received_ = channel_ + streams_ * kSheet;
    sums_ = received_ + kRight * kSheet;
    basis_ = sums_ + streams_ * columns_ * kPoint;
  }

  // Works through the antennas a few at a time, so that their channel stays in the first cache.
  void compute(int first) {
    const int count = std::min(kWidth, band_ - first), symbols = symbols_.size();
    const bool few = grid_.antennas() <= kLanes / 2 && grid_.padded() == kNarrow && count == kWidth;
    if (estimate_.basis) gather_basis(first, count);
    wanted_ = first + kWidth, wanted_symbol_ = wanted_offset_ = 0;
    for (antenna_ = 0; antenna_ < grid_.antennas(); antenna_ += kAntennas) {
      antennas_ = std::min(kAntennas, grid_.antennas() - antenna_);
      for (int i = 0; i < streams_; ++i) {
        if (estimate_.basis) {
          expand(i, channel_ + i * kSheet);
        } else {
          turn<true>(estimate_.rows.view()[i * band_ + first], count, channel_ + i * kSheet);
        }
      }
      add_grams<kLeft>(0);
      for (int j = 0, width; j < symbols; j += width) {
        width = next_width(symbols - j);
        for (int n = 0; n < width; ++n) {
          const int place = symbols_[j + n] + first;
          if (planes_) {
            copy_lines(lines_[j + n] + first, received_ + n * kSheet);
          } else if (few) {
            turn_few(grid_.view()[place], received_ + n * kSheet);
          } else {
            turn<false>(grid_.view()[place], count, received_ + n * kSheet);
          }
        }
        add_columns<kLeft>(0, received_, streams_ + j, width);
      }
    }
  }

  HWY_INLINE Complexes of_streams(int i, int j) const {
    return i >= j ? load(sum(i, j)) : conj(load(sum(j, i)));
  }
  HWY_INLINE Complexes of_symbol(int stream, int index) const {
    return load(sum(stream, streams_ + index));
  }
  // The same where they lie, as points [stream][symbol].
  const float* of_symbols() const { return sum(0, streams_); }
  // To change them in place, with j <= i.
  HWY_INLINE float* stream_point(int i, int j) const { return sum(i, j); }
  HWY_INLINE float* symbol_point(int stream, int index) const {
    return sum(stream, streams_ + index);
  }
  ptrdiff_t stream_step() const { return columns_ * kPoint; }

 private:
  static constexpr int kAntennas = 32, kPoint = 2 * kWidth;
  static constexpr int kNarrow = std::max(kWidth, kLanes / 2);  // the least padding
  // A sheet is one stream or symbol, [antenna]. A spare point spreads them over the cache's sets.
  static constexpr int kSheet = (kAntennas + 1) * kPoint;
  // The largest tile of sums that the registers hold.
  static constexpr int kLeft = kWidth >= 16 ? 4 : 2, kRight = kWidth >= 16 ? 3 : 2;

  static int next_width(int left) { return left == kRight + 1 ? 2 : std::min(left, kRight); }
  HWY_INLINE float* sum(int i, int j) const { return sums_ + (i * columns_ + j) * kPoint; }

  // kAntennas lines of the next subcarriers' symbols, which a loop then asks for one by one. They
  // come from memory, and asking faster would stall the core.
  const char* lines_to_fetch() {
    if (planes_ || wanted_ >= band_ || wanted_symbol_ == symbols_.size()) {
      return reinterpret_cast<const char*>(channel_);
    }
    const float* lines = grid_.view()[symbols_[wanted_symbol_] + wanted_] + wanted_offset_;
    wanted_offset_ += kAntennas * kLanes;
    if (wanted_offset_ >= kPoint * grid_.padded()) wanted_offset_ = 0, ++wanted_symbol_;
    return reinterpret_cast<const char*>(lines);
  }

  // The basis of each window that serves these subcarriers, [window][rank][4], and 0 for the other
  // subcarriers. Vector i has subcarrier 4 b + i in all four lanes of its block b.
  void gather_basis(int first, int count) {
    const ChannelBasis& basis = *estimate_.basis;
    const auto window_of = [&](int k) {
      return std::upper_bound(basis.bounds.begin(), basis.bounds.end(), k) - basis.bounds.begin() -
             1;
    };
    const int rank = basis.rank;
    window_ = window_of(first), windows_ = window_of(first + count - 1) + 1 - window_;
    float* to = basis_;
    HWY_ALIGN int32_t places[4][kWidth];
    for (int n = 0; n < 4 * kWidth; ++n)
      places[n / kWidth][n % kWidth] = n % kWidth / 4 * 4 + n / kWidth;
    for (int w = window_; w < window_ + windows_; ++w) {
      const Floats lanes = hn::Iota(df, first);
      const auto served = hn::And(lanes >= all(basis.bounds[w]), lanes < all(basis.bounds[w + 1]));
      const float* line = shapes_.line(first - basis.starts[w]);
      for (int r = 0; r < rank; ++r, line += shapes_.step) {
        const Floats values = hn::IfThenElseZero(served, hn::LoadU(df, line));
        MAMIMO_UNROLL
        for (int i = 0; i < 4; ++i, to += kWidth)
          hn::Store(hn::TableLookupLanes(values, hn::SetTableIndices(df, places[i])), df, to);
      }
    }
  }

  HWY_NOINLINE void expand(int stream, float* sheet) {
    const int rank = estimate_.basis->rank, rows = estimate_.basis->starts.size() * rank;
    const RowsIn own = estimate_.rows.slice(stream * rows + window_ * rank, windows_ * rank);
    const char* wanted = lines_to_fetch();
    for (int part = 0; part < 2; ++part) {
      const ptrdiff_t next = part ? rows * own.stride - own.padded : own.padded;
      expand<kWidth >= 16 ? 4 : 3>((antennas_ + 3) / 4, own[0] + part * own.padded + antenna_,
                                   own.stride, next, wanted, sheet + part * kWidth);
    }
    weigh(sheet);
  }

  // One part of `fours` times four antennas. Those share a block of lanes at first, so that each
  // load serves four products. The coefficients `next` floats further on are needed afterwards.
  template <int kFours>
  HWY_INLINE void expand(int fours, const float* first, ptrdiff_t stride, ptrdiff_t next,
                         const char*& wanted, float* to) const {
    const int terms = windows_ * estimate_.basis->rank;
    const float* const end = basis_ + terms * 4 * kWidth;
    const ptrdiff_t pace = 64 * 2 * kFours / terms;
    for (; takes_whole(fours, kFours); fours -= kFours, first += 4 * kFours) {
      Floats totals[kFours][4];
      MAMIMO_UNROLL
      for (int i = 0; i < 4 * kFours; ++i) totals[i / 4][i % 4] = all(0);
      const float *coefficients = first, *shape = basis_;
      for (; shape < end; coefficients += stride, shape += 4 * kWidth, wanted += pace) {
        __builtin_prefetch(wanted, 0, 2);
        __builtin_prefetch(coefficients + next);
        Floats four[kFours];
        MAMIMO_UNROLL
        for (int i = 0; i < kFours; ++i)
          four[i] = in_register(hn::LoadDup128(df, coefficients + 4 * i));
        MAMIMO_UNROLL
        for (int k = 0; k < 4; ++k) {
          const Floats own = in_register(hn::Load(df, shape + k * kWidth));
          MAMIMO_UNROLL
          for (int i = 0; i < kFours; ++i) totals[i][k] = hn::MulAdd(own, four[i], totals[i][k]);
        }
      }
      MAMIMO_UNROLL
      for (int i = 0; i < kFours; ++i) {
        transpose_blocks(totals[i]);
        MAMIMO_UNROLL
        for (int k = 0; k < 4; ++k, to += kPoint) hn::Store(totals[i][k], df, to);
      }
    }
    if constexpr (kFours > 1) expand<kFours - 1>(fours, first, stride, next, wanted, to);
  }

  // Rows [subcarrier] to a sheet. Lanes past the last subcarrier repeat it. With kFetch, it
  // asks for the next subcarriers.
  template <bool kFetch>
  HWY_NOINLINE void turn(const float* rows, int count, float* sheet) const {
    const ptrdiff_t padded = grid_.padded(), stride = 2 * padded;
    const int antennas = antennas_;
    for (int m = 0; m < antennas; m += kWidth) {
      for (int part = 0; part < 2; ++part) {
        const float* from = rows + part * padded + antenna_ + m;
        float* const to = sheet + m * kPoint + part * kWidth;
        if (count == kWidth) {
          for (int k = 0; kFetch && m % kLanes == 0 && k < kWidth; ++k)
            __builtin_prefetch(from + (kWidth + k) * stride, 0, 2);
          transpose([=](int k) { return from + k * stride; }, to, kPoint);
        } else {
          transpose([=](int k) { return from + std::min(k, count - 1) * stride; }, to, kPoint);
        }
      }
    }
    weigh(sheet);
  }

  HWY_INLINE void copy_lines(const float* lines, float* sheet) const {
    const ptrdiff_t step = planes_->step();
    for (int i = 0; i < 2 * antennas_; ++i, lines += step) {
      __builtin_prefetch(lines + 2 * kLanes, 0, 2);
      hn::Store(hn::LoadU(df, lines), df, sheet + i * kWidth);
    }
    weigh(sheet);
  }

  // As `turn` for a whole vector of subcarriers, four antennas at a time. So few products hide no
  // fetching, so it asks for the next subcarriers itself.
  HWY_INLINE void turn_few(const float* rows, float* sheet) const {
    constexpr int kStride = 2 * kNarrow;
    MAMIMO_UNROLL
    for (int at = kWidth * kStride; at < 2 * kWidth * kStride; at += kLanes)
      __builtin_prefetch(rows + at);
    for (int m = 0; m < antennas_; m += 4) {
      MAMIMO_UNROLL
      for (int part = 0; part < 2; ++part) {
        Floats v[4];
        MAMIMO_UNROLL
        for (int k = 0; k < 4; ++k)
          v[k] = load_blocks(df, rows + k * kStride + part * kNarrow + m, 4 * kStride);
        transpose_blocks(v);
        MAMIMO_UNROLL
        for (int i = 0; i < 4; ++i) hn::Store(v[i], df, sheet + (m + i) * kPoint + part * kWidth);
      }
    }
    weigh(sheet);
  }

  HWY_INLINE void weigh(float* sheet) const {
    for (int m = 0; gains_ && m < antennas_; ++m) {
      store(load(sheet + m * kPoint) * all(gains_[antenna_ + m]), sheet + m * kPoint);
    }
  }

  // Gauss's three products for a complex one. Its additions are free on cores that have units for
  // them, and no product waits for another.
  template <int kRows, int kColumns>
  HWY_INLINE void add_with_three(Complexes* totals, const float* left, const float* right,
                                 const char* wanted) const {
    Floats reals[kRows * kColumns], imags[kRows * kColumns], mixed[kRows * kColumns];
    Floats a[kRows], b[kColumns];
    const auto add = [&](Floats* to) MAMIMO_LAMBDA {
      MAMIMO_UNROLL
      for (int n = 0; n < kRows * kColumns; ++n)
        to[n] = in_register(hn::MulAdd(a[n / kColumns], b[n % kColumns], to[n]));
    };
    const auto take = [&](int part) MAMIMO_LAMBDA {
      for (int i = 0; i < kRows; ++i) a[i] = hn::Load(df, left + i * kSheet + part);
      for (int j = 0; j < kColumns; ++j) b[j] = hn::Load(df, right + j * kSheet + part);
    };
    MAMIMO_UNROLL
    for (int n = 0; n < kRows * kColumns; ++n)
      reals[n] = totals[n].re, imags[n] = all(0), mixed[n] = totals[n].re + totals[n].im;
    for (int m = antennas_; m > 0; --m, left += kPoint, right += kPoint, wanted += 64) {
      __builtin_prefetch(wanted, 0, 2);
      take(0), add(reals);
      for (int i = 0; i < kRows; ++i) a[i] -= hn::Load(df, left + i * kSheet + kWidth);
      for (int j = 0; j < kColumns; ++j) b[j] += hn::Load(df, right + j * kSheet + kWidth);
      add(mixed);
      left = unforeseen(left), right = unforeseen(right);
      take(kWidth), add(imags);
    }
    MAMIMO_UNROLL
    for (int n = 0; n < kRows * kColumns; ++n)
      totals[n] = {reals[n] + imags[n], mixed[n] - reals[n] + imags[n]};
  }

  template <int kRows, int kColumns, bool kDiagonal>
  HWY_INLINE void add_with_four(Complexes* totals, const float* left, const float* right,
                                const char* wanted) const {
    for (int m = antennas_; m > 0; --m, left += kPoint, right += kPoint, wanted += 64) {
      __builtin_prefetch(wanted, 0, 2);
      Complexes b[kColumns];
      MAMIMO_UNROLL
      for (int j = 0; j < kColumns; ++j) b[j] = load_once(right + j * kSheet);
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) {
        const Complexes a = kDiagonal ? b[i] : load_once(left + i * kSheet);
        Complexes* const row = totals + i * kColumns;
        MAMIMO_UNROLL
        for (int j = 0; j < (kDiagonal ? i : kColumns); ++j)
          row[j] = add_conj_product(row[j], a, b[j]);
        if constexpr (kDiagonal) row[i].re = add_norm(row[i].re, a);
      }
    }
  }

  // Streams from `row` on, with kColumns sheets. On the diagonal those are the same streams.
  template <int kRows, int kColumns, bool kDiagonal = false>
  HWY_NOINLINE void add_tile(int row, const float* right, int column) {
    Complexes totals[kRows * kColumns];
    float* const out = sum(row, column);
    const ptrdiff_t step = columns_ * kPoint;
    const auto each = [&](auto work) MAMIMO_LAMBDA {
      MAMIMO_UNROLL
      for (int n = 0; n < kRows * kColumns; ++n) {
        const int i = n / kColumns, j = n % kColumns;
        if (!kDiagonal || j <= i) work(totals[n], out + i * step + j * kPoint);
      }
    };
    const char* const wanted = lines_to_fetch();
    if (antenna_ == 0) {
      each([](Complexes& total, float*) MAMIMO_LAMBDA { total = zeros(); });
    } else {
      each([](Complexes& total, float* at) MAMIMO_LAMBDA { total = load(at); });
    }
    const float* const left = channel_ + row * kSheet;
    if constexpr (HWY_TARGET == HWY_AVX2 && !kDiagonal) {
      add_with_three<kRows, kColumns>(totals, left, right, wanted);
    } else {
      add_with_four<kRows, kColumns, kDiagonal>(totals, left, right, wanted);
    }
    each([](Complexes& total, float* at) MAMIMO_LAMBDA { store(total, at); });
  }

  template <int kRows>
  void add_tile(int row, const float* right, int column, int width) {
    if (width == kRight) return add_tile<kRows, kRight>(row, right, column);
    width == 2 ? add_tile<kRows, 2>(row, right, column) : add_tile<kRows, 1>(row, right, column);
  }

  template <int kRows>
  void add_columns(int row, const float* right, int column, int width) {
    for (; row + kRows <= streams_; row += kRows) add_tile<kRows>(row, right, column, width);
    if constexpr (kRows > 1) add_columns<kRows / 2>(row, right, column, width);
  }

  template <int kRows>
  void add_grams(int row) {
    for (; row + kRows <= streams_; row += kRows) {
      add_tile<kRows, kRows, true>(row, channel_ + row * kSheet, row);
      for (int j = 0, width; j < row; j += width) {
        add_tile<kRows>(row, channel_ + j * kSheet, j, width = next_width(row - j));
      }
    }
    if constexpr (kRows > 1) add_grams<kRows / 2>(row);
  }

  const int band_, streams_, columns_;
  const Rows& grid_;
  const Planes* const planes_;  // null if the grid is in rows
  const Estimate& estimate_;
  const std::vector<int>& symbols_;
  const float* const gains_;
  const BasisLines& shapes_;
  std::vector<const float*> lines_;  // [symbol], of the planes
  float *channel_, *received_, *sums_, *basis_;

  int antenna_ = 0, antennas_ = 0;  // those at hand
  int window_ = 0, windows_ = 0;    // likewise
  int wanted_ = 0, wanted_offset_ = 0;
  size_t wanted_symbol_ = 0;
};

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
