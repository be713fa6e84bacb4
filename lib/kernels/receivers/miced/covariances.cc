#include "kernels/receivers/miced/covariances.h"

#include <numeric>

#include "kernels/core/algebra.h"
#include "kernels/core/fft.h"
#include "kernels/receivers/miced/hermitian.h"
#include "kernels/core/matrix.h"
#include "kernels/chain/noise.h"

namespace gr::mamimo {
namespace {

constexpr float kLeastNoise = 1e-5f, kLeastGain = 0.02f, kMargin = 1.1f, kLoading = 2e-5f;

// Rows [row][lane] of so many lanes to [lane][row].
void transpose(RowsIn in, int lanes, RowsOut out) {
  transpose_plane(in.data, in.stride, in.count, lanes, out.data, out.stride);
  transpose_plane(in.data + in.padded, in.stride, in.count, lanes, out.data + out.padded,
                  out.stride);
}

// The lanes from `first` on.
RowsOut columns(RowsOut rows, int first) {
  return {rows.data + first, rows.count, rows.padded, rows.stride};
}

// out = left + right, on the first left.padded lanes.
void add_rows(RowsIn left, RowsIn right, RowsOut out) {
  for (int row = 0; row < out.count; ++row) {
    for (int part = 0; part < 2; ++part) {
      const float *a = left[row] + part * left.padded, *b = right[row] + part * right.padded;
      float* to = out[row] + part * out.padded;
      for (int i = 0; i < left.padded; ++i) to[i] = a[i] + b[i];
    }
  }
}

void copy_rows(RowsIn in, RowsOut out) {
  for (int row = 0; row < out.count; ++row) {
    std::copy_n(in[row], in.padded, out[row]);
    std::copy_n(in[row] + in.padded, in.padded, out[row] + out.padded);
  }
}

class Given : public GivenCovariances {
 public:
  Given(LayoutPtr layout, int antennas)
      : layout_(layout),
        users_(layout->users),
        size_(antennas),
        sent_(users_),
        matrices_((2 * users_ + 2) * size_, size_),
        added_(users_ * size_, size_) {
    for (Rows* rows : {&inverse_, &within_, &everything_}) rows->resize(size_, size_);
    system_.resize(size_, 2 * within_.padded() + layout->subcarriers);
    const int places = layout->places();
    for (int i = 0; i < users_ * places; ++i) {
      sent_[i / places] +=
          (std::norm(layout->pilots[i]) + std::norm(layout->data_gain[i])) / places;
    }
  }

  bool learned() const override { return false; }
  int antennas() const override { return size_; }
  int users() const override { return users_; }

  void set(const Complex* matrices) override {
    pack(matrices, size_, matrices_.view());
    double total = power(noise_matrix());
    for (int k = 0; k < users_; ++k) total += sent_[k] * (power(own(k)) + power(cells()) / users_);
    // Rows need the transposes, which are the conjugates.
    const RowsOut all = matrices_.view();
    const float factor = 1 / total;
    for (int row = 0; row < all.count; ++row) {
      float* values = all[row];
      for (int m = 0; m < size_; ++m) values[m] *= factor, values[all.padded + m] *= -factor;
    }
    for (int m = 0; m < size_; ++m) all[all.count - size_ + m][m] += kLeastNoise;
    noise = power(noise_matrix()) + power(cells());
  }

  void prepare(const Rows& grid, float level, Rows& received) override {
    const std::vector<float> gains(received.padded(), 1 / level);
    for (int block = 0; block < layout_->subcarriers; ++block) {
      const RowsOut out = received.slice(block * size_, size_);
      transpose(grid.slice(block, layout_->symbols, layout_->subcarriers), size_, out);
      scale_antennas(out, gains.data(), out);
    }
  }

  void to_antennas(RowsIn vectors, float level, RowsOut out) const override {
    const std::vector<float> gains(out.padded, level);
    scale_antennas(vectors, gains.data(), out);
  }

  void estimate(const Observation& seen, Rows& channel) override {
    const int kinds = 2 * users_ + 2, blocks = layout_->subcarriers;
    for (int m = 0; m < size_; ++m) {
      multiply(MatrixView<float>{seen.leakage.data(), kinds}, matrices_.slice(m, kinds, size_),
               added_.slice(m, users_, size_));
    }
    // With R + N = L L^H, all that is needed follows from L^-1 N and L^-1 z^H.
    const RowsOut system = system_.view(), within = within_.view();
    const RowsOut solved = columns(system, within.padded),
                  seen_solved = columns(solved, within.padded);
    copy_rows(noise_matrix(), within);
    for (int k = 0; k < users_; ++k) {
      const RowsOut added = added_.slice(k * size_, size_), out = channel.slice(k, blocks, users_);
      const RowsIn values = seen.values.slice(k, blocks, users_);
      const float loading = kLoading * power(own(k));
      for (int m = 0; m < size_; ++m) added[m][m] += loading;
      add_rows(own(k), added, system);
      copy_rows(added, solved);
      transpose(values, size_, seen_solved);
      for (int m = 0; m < size_; ++m) {
        for (int block = 0; block < blocks; ++block) seen_solved[m][system.padded + block] *= -1;
      }
      eliminate(system);
      add_rows(within, added, within);
      subtract_adjoint_product(solved, solved, within, true);
      copy_rows(values, out);
      subtract_adjoint_product(seen_solved, solved, out, false);
    }
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < i; ++j) within.set(i, j, std::conj(within.at(j, i)));
    }
    add_rows(within, cells(), everything_.view());
    error = (power(within_.view()) - power(noise_matrix())) / users_;
  }

  void disturb(RowsIn vectors, RowsOut out) override {
    multiply(as_matrix(vectors), everything_.view(), out);
  }

  void whiten(RowsIn vectors, bool with_cells, RowsOut out) override {
    const RowsIn matrix = (with_cells ? everything_ : within_).view();
    exact_.reset(size_, size_);
    for (int i = 0; i < size_; ++i) {
      std::copy_n(matrix[i], i + 1, exact_.real(i));
      std::copy_n(matrix[i] + matrix.padded, i, exact_.imag(i));
    }
    invert(exact_);
    for (int i = 0; i < size_; ++i) {
      std::copy_n(exact_.real(i), size_, inverse_.view()[i]);
      std::copy_n(exact_.imag(i), size_, inverse_.view()[i] + matrix.padded);
    }
    multiply(as_matrix(vectors), inverse_.view(), out);
  }

 private:
  RowsIn own(int index) const { return matrices_.slice(index * size_, size_); }
  RowsIn cells() const { return own(2 * users_); }
  RowsIn noise_matrix() const { return own(2 * users_ + 1); }

  double power(RowsIn matrix) const {
    double trace = 0;
    for (int m = 0; m < size_; ++m) trace += matrix[m][m];
    return trace / size_;
  }

  // Valid until the next call.
  MatrixView<Complex> as_matrix(RowsIn rows) {
    scratch_.resize(std::max<size_t>(scratch_.size(), rows.count * size_));
    unpack(rows, size_, scratch_.data());
    return {scratch_.data(), size_};
  }

  const LayoutPtr layout_;
  const int users_, size_;
  std::vector<double> sent_;
  Rows matrices_, added_, system_, inverse_, within_, everything_;
  Matrix exact_;
  std::vector<Complex> scratch_;
};

std::vector<int> in_order(int count) {
  std::vector<int> values(count);
  std::iota(values.begin(), values.end(), 0);
  return values;
}

class Learned : public Covariances {
 public:
  Learned(LayoutPtr layout, int antennas)
      : layout_(layout),
        users_(layout->users),
        size_(antennas),
        padded_(padded_lanes(antennas)),
        fft_(in_order(antennas)),
        fitted_(users_, antennas),
        waves_(antennas, antennas),
        block_(antennas * layout->symbols),
        observed_(users_ * padded_),
        gains_(padded_),
        disturbance_(padded_) {
    for (int i = 0; i < size_ * size_; ++i) {
      const double turns = double(i / size_ * (i % size_) % size_) / size_;
      const std::complex<double> wave = std::polar(1 / std::sqrt(size_), 2 * M_PI * turns);
      waves_.view().set(i / size_, i % size_, Complex(wave));
    }
  }

  bool learned() const override { return true; }

  void prepare(const Rows& grid, float level, Rows& received) override {
    const int blocks = layout_->subcarriers, symbols = layout_->symbols;
    floor_ = std::max(kLeastNoise, blind_noise(*layout_, grid).value_or(0) / (level * level));
    energy_.assign(size_, 0);
    const std::vector<float> gains(received.padded(), 1 / level);
    for (int block = 0; block < blocks; ++block) {
      const RowsOut beams = received.slice(block * size_, size_);
      // The FFT is not given the grid's own scale, since it drops values beyond 1e9.
      transpose(grid.slice(block, symbols, blocks), size_, beams);
      scale_antennas(beams, gains.data(), beams);
      unpack(beams, symbols, block_.data());
      fft_.run({block_.data(), SampleFormat::cf32, symbols, size_}, 0, 0, 1 / std::sqrt(size_),
               beams);
      for (int m = 0; m < size_; ++m) {
        energy_[m] += double(inner_product(beams.slice(m, 1), beams.slice(m, 1)).real()) / blocks;
      }
    }
  }

  void to_antennas(RowsIn vectors, float level, RowsOut out) const override {
    std::vector<Complex> beams(vectors.count * size_);
    unpack(vectors, size_, beams.data());
    for (Complex& value : beams) value *= level;
    multiply(MatrixView<Complex>{beams.data(), size_}, waves_.view(), out);
  }

  void estimate(const Observation& seen, Rows& channel) override {
    const int blocks = layout_->subcarriers, free = layout_->symbols - users_;
    find_residual(seen);
    outside_.assign(residual_.begin(), residual_.end());
    std::fill(observed_.begin(), observed_.end(), 0.0f);
    double doubt = 1e-20;
    for (int k = 0; k < users_; ++k) {
      float* observed = &observed_[k * padded_];
      add_antenna_power(seen.values.slice(k, blocks, users_), observed);
      smooth(observed, 1.0 / blocks);
      doubt += seen.doubt[k] / free;
      for (int m = 0; m < size_; ++m) outside_[m] -= kMargin * seen.doubt[k] / free * observed[m];
    }
    for (int m = 0; m < size_; ++m) {
      disturbance_[m] = outside_[m] = std::min(std::max(outside_[m], floor_), residual_[m]);
    }
    for (int k = 0; k < users_; ++k) {
      const float* leakage = &seen.leakage[k * (2 * users_ + 2)];
      const float from_users = std::accumulate(leakage, leakage + users_, 0.0) / doubt;
      const float from_noise = leakage[2 * users_ + 1];
      for (int m = 0; m < size_; ++m) {
        const float added = from_noise * outside_[m] + from_users * (residual_[m] - outside_[m]);
        gains_[m] = std::max(1 - added / (observed_[k * padded_ + m] + 1e-20f), kLeastGain);
        disturbance_[m] += gains_[m] * added;
      }
      scale_antennas(seen.values.slice(k, blocks, users_), gains_.data(),
                     channel.slice(k, blocks, users_));
    }
    noise = std::accumulate(outside_.begin(), outside_.end(), 0.0) / size_;
    const float all = std::accumulate(disturbance_.begin(), disturbance_.end(), 0.0) / size_;
    error = (all - noise) / users_;
  }

  void disturb(RowsIn vectors, RowsOut out) override {
    scale_antennas(vectors, disturbance_.data(), out);
  }

  void whiten(RowsIn vectors, bool, RowsOut out) override {
    for (int m = 0; m < size_; ++m) gains_[m] = 1 / disturbance_[m];
    scale_antennas(vectors, gains_.data(), out);
  }

 private:
  void find_residual(const Observation& seen) {
    const int blocks = layout_->subcarriers;
    left_ = energy_;
    for (int block = 0; block < blocks; ++block) {
      const RowsIn values = seen.values.slice(block * users_, users_);
      multiply(MatrixView<Complex>{&seen.gram[block * users_ * users_], users_}, values,
               fitted_.view());
      std::fill(gains_.begin(), gains_.end(), 0.0f);
      for (int k = 0; k < users_; ++k) {
        const float *a = values[k], *b = fitted_.view()[k];
        for (int m = 0; m < size_; ++m) gains_[m] += a[m] * b[m] + a[padded_ + m] * b[padded_ + m];
      }
      for (int m = 0; m < size_; ++m) left_[m] -= double(gains_[m]) / blocks;
    }
    residual_.assign(left_.begin(), left_.end());
    smooth(residual_.data(), 1.0 / (layout_->symbols - users_));
    for (float& value : residual_) value = std::max(kLeastNoise, value);
  }

  void smooth(float* spectrum, double factor) {
    const int reach = std::min(size_ / 4, 32 / layout_->subcarriers), width = 2 * reach + 1;
    sums_.assign(size_ + width, 0);
    for (int i = 0, m = (size_ - reach) % size_; i + 1 < size_ + width; ++i) {
      sums_[i + 1] = sums_[i] + spectrum[m];
      if (++m == size_) m = 0;
    }
    factor /= width;
    for (int m = 0; m < size_; ++m) spectrum[m] = (sums_[m + width] - sums_[m]) * factor;
  }

  const LayoutPtr layout_;
  const int users_, size_, padded_;
  Fft fft_;
  Rows fitted_, waves_;
  float floor_ = 0;
  std::vector<Complex> block_;
  std::vector<double> energy_, left_, sums_;
  std::vector<float> observed_, gains_, disturbance_, residual_, outside_;
};

}  // namespace

std::shared_ptr<GivenCovariances> make_given_covariances(LayoutPtr layout, int antennas) {
  return std::make_shared<Given>(layout, antennas);
}

std::shared_ptr<Covariances> make_learned_covariances(LayoutPtr layout, int antennas) {
  return std::make_shared<Learned>(layout, antennas);
}

}  // namespace gr::mamimo
