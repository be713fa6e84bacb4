#include "blocks/link/simulation.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include "blocks/frames.h"

namespace gr::mamimo {
namespace {

constexpr int kComplexBytes = sizeof(Complex);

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

block_sptr make_block(std::shared_ptr<Channel> kernel) {
  return gnuradio::make_block_sptr<channel_block>(kernel);
}

}  // namespace gr::mamimo
