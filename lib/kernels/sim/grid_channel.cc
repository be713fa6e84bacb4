#include "kernels/sim/grid_channel.h"

#include "kernels/core/algebra.h"
#include "kernels/core/random.h"

namespace gr::mamimo {

static void copy_rows(RowsIn from, RowsOut to) {
  for (int row = 0; row < from.count; ++row) std::copy_n(from[row], 2 * from.padded, to[row]);
}

void GridChannel::set(const ChannelFactors& f) {
  const int users = layout().users, subcarriers = layout().subcarriers;
  senders_ = f.senders;
  truth_.terms = f.terms;
  truth_.rows.resize(f.terms * users * subcarriers, f.antennas);
  truth_.time_weights.clear();
  for (int user = 0; user < users; ++user) {
    truth_.time_weights.insert(truth_.time_weights.end(), f.time_weights,
                               f.time_weights + layout().symbols * f.terms);
  }
  truth_.error.assign(users * layout().symbols, 0);
  truth_.antenna_weights.assign(f.antennas, 1);
  responses().resize(f.terms * senders_ * subcarriers, f.antennas);
  tones_.resize(f.tones, f.antennas);
  gains_.resize(f.terms * f.paths, f.antennas);

  for (int sender = 0; sender < senders_; ++sender) {
    for (int path = 0; path < f.paths; ++path) {
      const size_t first = static_cast<size_t>(sender * f.paths + path) * f.tones;
      pack(f.amplitudes + first * f.antennas, f.antennas, tones_.view());
      multiply(MatrixView<Complex>{f.shares + first * f.terms, f.tones}, tones_.view(),
               gains_.slice(path, f.terms, f.paths));
    }
    for (int term = 0; term < f.terms; ++term) {
      const RowsIn gains = gains_.slice(term * f.paths, f.paths);
      const RowsOut out = responses().slice((term * senders_ + sender) * subcarriers, subcarriers);
      if (f.steering[sender]) {
        multiply(MatrixView<Complex>{f.steering[sender], f.paths}, gains, out);
      } else {
        copy_rows(gains, out);
      }
      if (senders_ > users && sender < users) {
        copy_rows(out, truth_.rows.slice((term * users + sender) * subcarriers, subcarriers));
      }
    }
  }
}

const Estimate& GridChannel::truth(float noise) {
  truth_.noise = noise;
  return truth_;
}

void GridChannel::run(const Rows& sent, Rows& received) {
  const int symbols = layout().symbols, subcarriers = layout().subcarriers;
  const int streams = truth_.terms * senders_;
  const RowsIn in = sent.view();
  received.resize(layout().places(), truth_.rows.antennas());
  mixing_.resize(symbols * streams);
  for (int k = 0; k < subcarriers; ++k) {
    Complex* next = mixing_.data();
    for (int symbol = 0; symbol < symbols; ++symbol) {
      for (int term = 0; term < truth_.terms; ++term) {
        const float weight = truth_.time_weights[symbol * truth_.terms + term].real();
        for (int sender = 0; sender < senders_; ++sender) {
          *next++ = weight * in.at(symbol * subcarriers + k, sender);
        }
      }
    }
    multiply(MatrixView<Complex>{mixing_.data(), streams},
             responses().slice(k, streams, subcarriers), received.slice(k, symbols, subcarriers));
  }
}

void with_noise(const Rows& clean, float power, uint64_t seed, Rows& noisy) {
  noisy.resize(clean.count(), clean.antennas());
  add_noise(clean.view(), noisy.view(), clean.antennas(), power, seed, 0);
}

}  // namespace gr::mamimo
