#include "blocks/receiver/probes.h"

#include <any>
#include <numeric>
#include <utility>

#include "blocks/frames.h"
#include "blocks/receiver/probe_feed.h"

namespace gr::mamimo {
namespace {

constexpr int kPageBytes = 4096, kBufferBytes = 1 << 16;
constexpr size_t kMostWaiting = 1 << 16;  // messages
constexpr float kLeastGain = 1e-12f;      // -120 dB, as where a user has no subcarriers

// Turns each message into items, once the outputs have room for them.
class message_source : public user_probe {
 protected:
  message_source(const std::string& name, const pmt::pmt_t& port, const char* wanted,
                 int item_bytes, int outputs)
      : user_probe(name, ports({}), gr::io_signature::make(1, outputs, item_bytes)),
        port_(port),
        wanted_(wanted),
        item_bytes_(item_bytes),
        ready_(outputs) {
    // GNU Radio warns whenever it has to round a buffer up to whole pages itself.
    const int in_pages = kPageBytes / std::gcd(kPageBytes, item_bytes);
    set_min_output_buffer(0, round_up(kBufferBytes / item_bytes + 2, in_pages));
    message_port_register_in(port);
    set_msg_handler(port, [this](const pmt::pmt_t& message) { hold(message); });
  }

  size_t batch_ = 1;  // the items that leave together, until the sender has ended

  // Calls `emit` alike for all outputs. Returns false for a message of another kind.
  virtual bool convert(const pmt::pmt_t& message) = 0;
  template <class T>
  void emit(int output, const T* values, size_t count = 1) {
    ready_[output].append(reinterpret_cast<const char*>(values), count * sizeof(T));
  }

 private:
  void hold(const pmt::pmt_t& message) {
    if (waiting_.size() == kMostWaiting) waiting_.pop_front();
    waiting_.push_back(message);
  }

  int step(int room, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) final {
    // The scheduler may pass on the sender's end before it has delivered the last messages.
    while (const pmt::pmt_t message = delete_head_nowait(port_)) hold(message);
    const size_t most = room * item_bytes_;
    for (; ready_[0].size() < most && !waiting_.empty(); waiting_.pop_front()) {
      if (!convert(waiting_.front()))
        throw std::invalid_argument(std::string("a message is of another kind; connect ") +
                                    wanted_ + ".");
    }
    size_t bytes = std::min(most, ready_[0].size());
    if (!finished()) bytes -= bytes % (batch_ * item_bytes_);
    for (size_t i = 0; i < ready_.size(); ++i) {
      if (i < out.size()) ready_[i].copy(static_cast<char*>(out[i]), bytes);
      ready_[i].erase(0, bytes);
    }
    return bytes / item_bytes_;
  }

  const pmt::pmt_t port_;
  const char* const wanted_;
  const size_t item_bytes_;
  std::deque<pmt::pmt_t> waiting_;
  std::vector<std::string> ready_;  // [output]
};

class snapshot_probe : public message_source {
 protected:
  snapshot_probe(const std::string& name, int item_bytes)
      : message_source(name, probe_port(), "the port `probe` of a receiver or one of its stages",
                       item_bytes, 1) {}
  virtual void look_at(const Snapshot& frame, const Transmission& sent) = 0;

 private:
  bool convert(const pmt::pmt_t& message) final {
    if (!pmt::is_any(message) || pmt::any_ref(message).type() != typeid(Parcel)) return false;
    using std::any_cast;  // or Boost's, in older versions of GNU Radio
    const SnapshotSlot frame = std::atomic_load(any_cast<Parcel>(pmt::any_ref(message)).get());
    if (!frame) return true;
    const int user = user_;
    for (const Transmission& sent : frame->allocation->transmissions) {
      if (sent.user == user) look_at(*frame, sent);
    }
    return true;
  }
};

struct symbol_probe : snapshot_probe {
  symbol_probe() : snapshot_probe("mamimo_symbol_probe", sizeof(Complex)) {}

  void look_at(const Snapshot& frame, const Transmission& sent) override {
    if (frame.symbols.empty())
      throw std::invalid_argument("an estimator has no symbols; connect the detector's `probe`.");
    const Symbols& symbols = frame.symbols[sent.assignment];
    std::vector<Complex> values;
    for (const DataRun& run : sent.transport->runs) {
      for (int k = run.first; k < run.first + run.count; ++k) {
        for (int layer = 0; layer < sent.transport->layers; ++layer) {
          const size_t at = symbols.index(sent.first_layer + layer, run.symbol, k);
          values.emplace_back(symbols.real[at], symbols.imag[at]);
        }
      }
    }
    emit(0, values.data(), values.size());
  }
};

class channel_probe : public snapshot_probe {
 public:
  channel_probe(int subcarriers, bool decibels)
      : snapshot_probe("mamimo_channel_probe",
                       subcarriers * (decibels ? sizeof(float) : sizeof(Complex))),
        subcarriers_(subcarriers),
        decibels_(decibels) {
    // The QT GUI Vector Sink draws the second vector that it is offered, even if there is only one.
    batch_ = 2;
  }

 private:
  void look_at(const Snapshot& frame, const Transmission& sent) override {
    if (frame.estimates.empty()) {
      if (!std::exchange(warned_, true))
        d_logger->warn("with these settings, the receiver shows no channel estimate.");
      return;
    }
    const int antenna = antenna_;
    if (frame.allocation->frame->subcarriers != subcarriers_ ||
        antenna >= frame.estimates[0].rows.antennas())
      throw std::invalid_argument(
          "the receiver has other subcarriers or fewer antennas; give the probe the same frame and "
          "antennas.");
    const Band& home = frame.allocation->assignments[sent.assignment];
    const int layer = home.layers[sent.first_layer],
              middle = home.first_symbol + home.layout->symbols / 2;
    std::vector<Complex> response(subcarriers_);
    for (const Band& band : frame.allocation->bands) {
      const auto own = std::find(band.layers.begin(), band.layers.end(), layer);
      if (own == band.layers.end()) continue;
      channel_of(*band.layout, frame.estimates[band.index], own - band.layers.begin(),
                 middle - band.first_symbol, channel_);
      for (int k = 0; k < channel_.count(); ++k)
        response[band.first + k] = channel_.view().at(k, antenna);
    }
    if (!decibels_) return emit(0, response.data(), response.size());
    std::vector<float> gains;
    for (Complex value : response)
      gains.push_back(10 * std::log10(std::max(kLeastGain, std::norm(value))));
    emit(0, gains.data(), gains.size());
  }

  const int subcarriers_;
  const bool decibels_;
  bool warned_ = false;
  Rows channel_;
};

class link_probe : public message_source {
 public:
  explicit link_probe(int window)
      : message_source("mamimo_link_probe", pdu_port(),
                       "the port `pdus` of a receiver or a decoder", sizeof(float), 2),
        window_(window) {}

 private:
  struct History {
    std::deque<bool> failed;
    int failures = 0;
  };

  bool convert(const pmt::pmt_t& pdu) override {
    if (!pmt::is_pair(pdu) || !pmt::is_dict(pmt::car(pdu))) return false;
    const auto value = [&](const pmt::pmt_t& key) {
      return pmt::dict_ref(pmt::car(pdu), key, pmt::PMT_NIL);
    };
    const pmt::pmt_t user = value(pdu_keys().user), sinr = value(pdu_keys().sinr_db),
                     crc = value(pdu_keys().crc);
    if (!pmt::is_integer(user) || !pmt::is_real(sinr)) return false;
    if (const int wanted = user_; wanted != std::exchange(counted_, wanted)) history_ = {};
    if (pmt::to_long(user) != counted_) return true;
    history_.failures += history_.failed.emplace_back(pmt::is_false(crc));
    if (history_.failed.size() > window_) {
      history_.failures -= history_.failed.front();
      history_.failed.pop_front();
    }
    const float sinr_db = pmt::to_double(sinr);
    const float bler = pmt::is_bool(crc) ? float(history_.failures) / history_.failed.size() : NAN;
    emit(0, &sinr_db);
    emit(1, &bler);
    return true;
  }

  const size_t window_;
  int counted_ = 0;  // the user of the history
  History history_;
};

}  // namespace

std::shared_ptr<user_probe> make_symbol_probe() {
  return gnuradio::make_block_sptr<symbol_probe>();
}
std::shared_ptr<user_probe> make_channel_probe(int subcarriers, bool decibels) {
  return gnuradio::make_block_sptr<channel_probe>(subcarriers, decibels);
}
std::shared_ptr<user_probe> make_link_probe(int window) {
  return gnuradio::make_block_sptr<link_probe>(window);
}

}  // namespace gr::mamimo
