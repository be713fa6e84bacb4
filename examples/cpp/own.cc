// The estimator and the detector of ../algorithms/own.py, as a plug-in.
#include <gnuradio/mamimo/plugin.h>

#include <stdexcept>

using namespace gr::mamimo;

namespace {

using Matrix = std::vector<std::vector<std::complex<double>>>;

Matrix zeros(int rows, int columns) {
  return Matrix(rows, Matrix::value_type(columns));
}

// Of a positive definite matrix, in place.
void invert(Matrix& a) {
  for (size_t k = 0; k < a.size(); ++k) {
    const auto pivot = a[k][k];
    a[k][k] = 1;
    for (auto& value : a[k]) value /= pivot;
    for (size_t i = 0; i < a.size(); ++i) {
      if (i == k) continue;
      const auto factor = a[i][k];
      a[i][k] = 0;
      for (size_t j = 0; j < a.size(); ++j) a[i][j] -= factor * a[k][j];
    }
  }
}

bool has_data(const Layout& layout, int symbol, int subcarrier) {
  for (int u = 0; u < layout.users; ++u) {
    if (layout.data_gain[layout.index(u, symbol) + subcarrier] != 0) return true;
  }
  return false;
}

// Fits one channel to the pilots in each `width` subcarriers.
class WindowedLeastSquares : public Estimator {
 public:
  explicit WindowedLeastSquares(const PluginSetup& setup)
      : Estimator(setup.frame), width_(setup.number("width", 12)) {
    if (width_ < 1) throw std::invalid_argument("the width must be at least 1.");
  }
  int max_terms() const override { return 1; }

  void run(const Rows& grid, const Band& band, Estimate& estimate) override {
    const int subcarriers = band.layout->subcarriers;
    for (int first = 0; first < subcarriers; first += width_)
      fit(grid, band, first, std::min(first + width_, subcarriers), estimate.rows.view());
  }

 private:
  static void fit(const Rows& grid, const Band& band, int first, int end, RowsOut channel) {
    const Layout& layout = *band.layout;
    const int users = layout.users, antennas = grid.antennas();
    Matrix gram = zeros(users, users), matched = zeros(users, antennas);
    for (int t = 0; t < layout.symbols; ++t) {
      for (int k = first; k < end; ++k) {
        if (has_data(layout, t, k)) continue;
        for (int u = 0; u < users; ++u) {
          const Complex back = std::conj(band.pilot(u, t, k));
          for (int v = 0; v < users; ++v) gram[u][v] += back * band.pilot(v, t, k);
          for (int m = 0; m < antennas; ++m)
            matched[u][m] += back * grid.view().at(t * layout.subcarriers + k, m);
        }
      }
    }
    for (int u = 0; u < users; ++u) gram[u][u] += 1e-9;  // for a user with no pilot here
    invert(gram);
    for (int u = 0; u < users; ++u) {
      for (int m = 0; m < antennas; ++m) {
        std::complex<double> value = 0;
        for (int v = 0; v < users; ++v) value += gram[u][v] * matched[v][m];
        for (int k = first; k < end; ++k)
          channel.set(u * layout.subcarriers + k, m, Complex(value));
      }
    }
  }

  const int width_;
};

// Zero forcing with `loading` times the noise on the diagonal; 1 is LMMSE.
class RegularisedZeroForcing : public Detector {
 public:
  explicit RegularisedZeroForcing(const PluginSetup& setup)
      : Detector(setup.frame), loading_(setup.number("loading", 1)) {}

  void run(const Rows& grid, const Band& band, const Estimate& estimate,
           Symbols& symbols) override {
    const Layout& layout = *band.layout;
    double noise = estimate.noise;
    for (float error : estimate.error) noise += error / layout.symbols;
    channels_.resize(layout.users);
    for (int t = 0; t < layout.symbols; ++t) {
      for (int u = 0; u < layout.users; ++u) channel_of(layout, estimate, u, t, channels_[u]);
      for (int k = 0; k < layout.subcarriers; ++k) {
        if (has_data(layout, t, k)) detect(grid, t, k, loading_ * noise, symbols);
      }
    }
  }

 private:
  void detect(const Rows& grid, int t, int k, double diagonal, Symbols& symbols) const {
    const int users = symbols.users;
    Matrix inverse = zeros(users, users);
    Matrix::value_type matched(users);
    for (int u = 0; u < users; ++u) {
      for (int m = 0; m < grid.antennas(); ++m) {
        const Complex back = std::conj(channels_[u].view().at(k, m));
        for (int v = 0; v < users; ++v) inverse[u][v] += back * channels_[v].view().at(k, m);
        matched[u] += back * grid.view().at(t * symbols.subcarriers + k, m);
      }
      inverse[u][u] += diagonal;
    }
    invert(inverse);
    for (int u = 0; u < users; ++u) {
      std::complex<double> value = 0;
      for (int v = 0; v < users; ++v) value += inverse[u][v] * matched[v];
      value /= 1 - diagonal * inverse[u][u].real();
      symbols.real[symbols.index(u, t, k)] = value.real();
      symbols.imag[symbols.index(u, t, k)] = value.imag();
    }
  }

  const double loading_;
  std::vector<Rows> channels_;  // [user][subcarrier], at one symbol
};

}  // namespace

MAMIMO_PLUGIN(WindowedLeastSquares, "width");
MAMIMO_PLUGIN(RegularisedZeroForcing, "loading");
