#include "blocks/simulation.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include "blocks/frames.h"
#include "kernels/waveform/transmitter.h"

namespace gr::mamimo {
namespace {

constexpr int kComplexBytes = sizeof(Complex);

class transmitter : public block {
 public:
  transmitter(std::shared_ptr<Modulator> modulator, int64_t frames, uint64_t seed)
      : block("mamimo_transmitter", ports({}), ports({modulator->layout().users * kComplexBytes})),
        modulator_(modulator),
        filler_(modulator->shared_layout()),
        finder_(modulator->layout().lengths),
        frames_(frames),
        seed_(seed) {
    message_port_register_out(pdu_port());
    set_output_multiple(finder_.longest());
    set_min_output_buffer(0, 3L * finder_.longest());
  }

 private:
  int step(int, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) override {
    const FramePosition frame = finder_.next();
    if (frames_ > 0 && frame.number >= frames_) return WORK_DONE;
    const Layout& layout = modulator_->layout();
    random_payloads(layout, seed_, frame.number, payloads_);
    filler_.run(payloads_, frame.slot, grid_);
    modulator_->run(grid_, frame.slot, static_cast<Complex*>(out[0]));
    add_item_tag(0, nitems_written(0), frame_start_key(), frame_start(frame.slot, frame.number));
    for (int user = 0; user < layout.users; ++user) {
      message_port_pub(pdu_port(), sent_pdu(layout, frame, user, payloads_[user]));
    }
    finder_.advance();
    return layout.lengths[frame.slot];
  }

  std::shared_ptr<Modulator> modulator_;
  GridFiller filler_;
  FrameFinder finder_;
  const int64_t frames_;
  const uint64_t seed_;
  Payloads payloads_;
  Rows grid_;
};

class channel_block : public block {
 public:
  explicit channel_block(std::shared_ptr<Channel> kernel)
      : block("mamimo_channel", ports({kernel->users() * kComplexBytes}),
              ports({kernel->antennas() * kComplexBytes})),
        kernel_(kernel) {
    set_min_output_buffer(0, 8192);
  }

  void forecast(int, gr_vector_int& required) override {
    required[0] = 1 + (detail()->input(0)->done() ? 0 : kernel_->lookahead());
  }

 private:
  int step(int room, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star& out) override {
    // The filters look ahead, so the last samples wait until it is certain that they are the last.
    const auto reader = detail()->input(0);
    const bool at_end = reader->done() && reader->items_available() == available[0];
    const int count = std::clamp(available[0] - (at_end ? 0 : kernel_->lookahead()), 0, room);
    kernel_->run(static_cast<const Complex*>(in[0]), available[0], count,
                 static_cast<Complex*>(out[0]));
    consume_each(count);
    return count;
  }

  std::shared_ptr<Channel> kernel_;
};

}  // namespace

block_sptr make_transmitter(std::shared_ptr<Modulator> modulator, int64_t frames, uint64_t seed) {
  return gnuradio::make_block_sptr<transmitter>(modulator, frames, seed);
}

block_sptr make_block(std::shared_ptr<Channel> kernel) {
  return gnuradio::make_block_sptr<channel_block>(kernel);
}

}  // namespace gr::mamimo
