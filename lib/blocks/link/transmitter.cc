#include "blocks/link/transmitter.h"

#include <deque>

#include "blocks/frames.h"
#include "kernels/link/seeded.h"
#include "kernels/link/filler.h"

namespace gr::mamimo {
namespace {

constexpr size_t kFilePacketBytes = 1024;

int lanes_of(const TransmitterSettings& settings) {
  return *std::max_element(settings.lanes.begin(), settings.lanes.end()) + 1;
}

class transmitter_impl : public counting_transmitter {
 public:
  transmitter_impl(std::shared_ptr<Modulator> modulator, std::shared_ptr<Allocator> allocator,
                   const TransmitterSettings& settings)
      : counting_transmitter("mamimo_transmitter", ports({}),
                             ports({static_cast<int>(lanes_of(settings) * sizeof(Complex))})),
        modulator_(modulator),
        settings_(settings),
        allocator_(allocator) {
    for (size_t i = 0; i < settings.streams.size(); ++i) {
      packers_.emplace_back(settings.users.at(i), settings.streams[i]);
    }
    for (const auto& [number, name] : settings.inputs) inputs_.emplace_back(::dup(number), name);
    totals_.users.resize(packers_.size());
    message_port_register_out(pdu_port());
    listen("packets", std::nullopt);
    for (size_t i = 0; i < settings.users.size(); ++i) listen("packets" + std::to_string(i), i);
    const int longest = FrameFinder(modulator->layout().lengths).longest();
    set_output_multiple(longest);
    set_min_output_buffer(0, 3L * longest);
  }

  TransmitterTotals totals() const override {
    const std::lock_guard lock(mutex_);
    return totals_;
  }

 private:
  void listen(const std::string& port, std::optional<size_t> output) {
    message_port_register_in(pmt::mp(port));
    set_msg_handler(pmt::mp(port), [this, output](const pmt::pmt_t& message) {
      try {
        take(message, output);
      } catch (const std::exception& error) {
        fail(error.what());
      }
    });
  }

  void take(const pmt::pmt_t& message, std::optional<size_t> output) {
    if (packers_.empty()) {
      throw std::invalid_argument("the transmitter got a packet; make it with packets=True.");
    }
    if (pmt::is_eof_object(message)) {
      for (size_t i = 0; i < packers_.size(); ++i) {
        if (output.value_or(i) == i) packers_[i].finish();
      }
      return;
    }
    if (!pmt::is_pair(message) || !pmt::is_u8vector(pmt::cdr(message))) {
      throw std::invalid_argument(
          "a message to the transmitter is no PDU of bytes; send a dict and a u8vector.");
    }
    Bytes packet = pmt::u8vector_elements(pmt::cdr(message));
    if (!output && packers_.size() > 1) {
      const pmt::pmt_t user = pmt::dict_ref(pmt::car(message), pdu_keys().user, pmt::PMT_NIL);
      const auto& users = settings_.users;
      const long wanted = pmt::is_integer(user) ? pmt::to_long(user) : -1;
      output = std::find(users.begin(), users.end(), wanted) - users.begin();
      if (output == users.size()) {
        throw std::invalid_argument(
            "a packet names no user of this transmitter; set its key `user`, or use the port "
            "packets0, packets1, ...");
      }
    }
    packers_[output.value_or(0)].push(std::move(packet));
  }

  // Reads until more than a block is waiting, so that the last block can also carry the end.
  void read(const Descriptor& input, Packer& packer, size_t wanted) {
    while (!packer.finished() && packer.backlog() <= wanted) {
      if (settings_.waits) input.wait_for(POLLIN);
      if (!input.ready(POLLIN)) return;
      Bytes packet(kFilePacketBytes);
      const ssize_t count = ::read(input.number(), packet.data(), packet.size());
      if (count < 0 && errno != EINTR && errno != EAGAIN) throw input.failure("reading");
      if (count == 0) packer.finish();
      if (count > 0) packet.resize(count), packer.push(std::move(packet));
    }
  }

  void next_payload(size_t output, int bits, Bytes& payload) {
    if (packers_.empty()) {
      return seeded_payload(settings_.seed, number_, settings_.users[output], bits, payload);
    }
    if (!inputs_.empty()) read(inputs_.at(output), packers_[output], bits / 8);
    packers_[output].fill(bits, number_ < settings_.lead, payload);
  }

  // Makes the frame's grid, and returns its PDUs. A retransmission repeats its process's payload.
  std::vector<pmt::pmt_t> fill(const Allocation& allocation) {
    const std::vector<int>& users = settings_.users;
    std::vector<pmt::pmt_t> pdus;
    payloads_.resize(allocation.transmissions.size());
    for (size_t i = 0; i < payloads_.size(); ++i) {
      const Transmission& own = allocation.transmissions[i];
      const size_t output = std::find(users.begin(), users.end(), own.user) - users.begin();
      if (output == users.size()) continue;
      const Grant* const grant = allocation.constant ? nullptr : &allocation.grants[i];
      auto& [block, payload] = last_[{own.user, grant ? grant->harq : 0}];
      if (!grant || block != grant->block || payload.empty())
        next_payload(output, own.transport->payload_bits, payload);
      block = grant ? grant->block : 0;
      payloads_[i] = payload;
      if (!pmt::is_null(message_subscribers(pdu_port())))
        pdus.push_back(sent_pdu(allocation, number_, i, payload));
    }
    filler_.run(allocation, payloads_, grid_, settings_.lanes);
    return pdus;
  }

  // Returns how many samples it had to limit.
  int64_t shape(Complex* samples, int count) {
    if (settings_.gain == 1 && settings_.frequency == 0 && !settings_.limit) return 0;
    const size_t users = lanes_of(settings_);
    const std::complex<double> step = std::polar(1.0, 2 * M_PI * settings_.frequency);
    std::complex<double> factor = std::polar<double>(settings_.gain, 2 * M_PI * cycles_);
    const float most = settings_.limit ? 1 : INFINITY;
    int64_t limited = 0;
    for (int n = 0; n < count; ++n, factor *= step) {
      for (size_t user = 0; user < users; ++user, ++samples) {
        *samples *= Complex(factor);
        const float power = samples->real() * samples->real() + samples->imag() * samples->imag();
        if (power > most) *samples *= 0.9999f / std::sqrt(power), ++limited;
      }
    }
    cycles_ = std::remainder(cycles_ + count * settings_.frequency, 1.0);
    return limited;
  }

  int step(int, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) override {
    if (settings_.frames > 0 && number_ >= settings_.frames) return WORK_DONE;
    if (!error().empty() || after_end_ > settings_.tail) return WORK_DONE;
    const Layout& layout = modulator_->layout();
    const FramePosition frame{0, number_, int(number_ % layout.period)};
    const AllocationPtr allocation = allocator_->at(number_);
    const std::vector<pmt::pmt_t> pdus = fill(*allocation);
    modulator_->run(grid_, frame.slot, static_cast<Complex*>(out[0]));
    const int64_t limited = shape(static_cast<Complex*>(out[0]), layout.lengths[frame.slot]);
    add_item_tag(0, nitems_written(0), frame_start_key(),
                 frame_start(allocation->count & INT32_MAX, frame.number));
    for (const pmt::pmt_t& pdu : pdus) message_port_pub(pdu_port(), pdu);

    const std::lock_guard lock(mutex_);
    totals_.frames = ++number_, totals_.samples_limited += limited;
    totals_.ended = !packers_.empty();
    for (size_t i = 0; i < packers_.size(); ++i) {
      totals_.users[i] = packers_[i].totals();
      totals_.ended = totals_.ended && packers_[i].end_is_sent();
    }
    after_end_ += totals_.ended;
    return layout.lengths[frame.slot];
  }

  const std::shared_ptr<Modulator> modulator_;
  const TransmitterSettings settings_;
  const std::shared_ptr<Allocator> allocator_;
  GridFiller filler_;
  // By user and process: the number and the payload of the last transport block.
  std::map<std::pair<int, int>, std::pair<int, Bytes>> last_;
  Payloads payloads_;
  Rows grid_;
  std::vector<Packer> packers_;
  std::deque<Descriptor> inputs_;
  int64_t number_ = 0, after_end_ = 0;
  double cycles_ = 0;

  mutable std::mutex mutex_;  // guards the totals
  TransmitterTotals totals_;
};

}  // namespace

std::shared_ptr<counting_transmitter> make_transmitter(std::shared_ptr<Modulator> modulator,
                                                       std::shared_ptr<Allocator> allocator,
                                                       const TransmitterSettings& settings) {
  return gnuradio::make_block_sptr<transmitter_impl>(modulator, allocator, settings);
}

}  // namespace gr::mamimo
