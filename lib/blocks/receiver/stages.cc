// One block for each kind of stage. They only move data between streams and the kernels' layouts.
#include "blocks/frames.h"
#include "kernels/core/algebra.h"
#include "kernels/stages/estimate.h"
#include "kernels/stages/symbols.h"

namespace gr::mamimo {
namespace {

using In = gr_vector_const_void_star;
using Out = gr_vector_void_star;

int complexes(int count) {
  return count * sizeof(Complex);
}
std::vector<int> symbol_ports(const Layout& layout) {
  return {complexes(layout.users), complexes(layout.users) / 2};
}
std::vector<int> grid_lengths(const Layout& layout) {
  return std::vector<int>(layout.period, layout.places());
}

int write_symbols(const Layout& layout, const Symbols& symbols, const Out& out) {
  unpack_symbols(layout, symbols, 1, layout.users, static_cast<Complex*>(out[0]),
                 static_cast<float*>(out[1]));
  return layout.places();
}

// A block whose first input is a grid.
template <class Kernel>
class grid_block : public frame_block {
 protected:
  grid_block(const std::string& name, std::shared_ptr<Kernel> kernel, int antennas, int inputs,
             std::vector<int> out_bytes, int most_out)
      : frame_block(name, std::vector<int>(inputs, complexes(antennas)), out_bytes,
                    grid_lengths(kernel->layout()), most_out),
        kernel_(kernel),
        layout_(kernel->layout()),
        grid_(layout_.places(), antennas) {}

  const Rows& grid(const In& in) {
    pack(static_cast<const Complex*>(in[0]), grid_.antennas(), grid_.view());
    return grid_;
  }

  std::shared_ptr<Kernel> kernel_;
  const Layout& layout_;
  Rows grid_;
};

class demodulator_block : public frame_block {
 public:
  demodulator_block(std::shared_ptr<Demodulator> kernel, int antennas, SampleFormat format)
      : frame_block("mamimo_demodulator", {antennas * bytes_of(format)}, {complexes(antennas)},
                    kernel->layout().lengths, kernel->layout().places()),
        kernel_(kernel),
        antennas_(antennas),
        format_(format) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out& out) override {
    kernel_->run({in[0], format_, antennas_, finder_.length()}, frame.slot, grid_);
    unpack(grid_.view(), antennas_, static_cast<Complex*>(out[0]));
    return grid_.count();
  }

  std::shared_ptr<Demodulator> kernel_;
  const int antennas_;
  const SampleFormat format_;
  Rows grid_;
};

class estimator_block : public grid_block<Estimator> {
 public:
  estimator_block(std::shared_ptr<Estimator> kernel, int antennas)
      : grid_block("mamimo_estimator", kernel, antennas, 1, {complexes(antennas)},
                   kernel->max_terms() * kernel->layout().users * kernel->layout().subcarriers) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out& out) override {
    kernel_->run(grid(in), frame.slot, estimate_);
    check_estimate(layout_, estimate_, grid_.antennas());
    const int length = estimate_.terms * layout_.users * layout_.subcarriers;
    if (length > output_multiple())
      throw std::length_error("an estimate has more terms than declared");
    unpack_terms(layout_, estimate_, static_cast<Complex*>(out[0]));

    const Estimate& e = estimate_;
    pmt::pmt_t dict = pmt::make_dict();
    const auto add = [&](const char* key, pmt::pmt_t v) {
      dict = pmt::dict_add(dict, pmt::mp(key), v);
    };
    add("terms", pmt::from_long(e.terms));
    add("time_weights", pmt::init_c32vector(e.time_weights.size(), e.time_weights));
    add("error", pmt::init_f32vector(e.error.size(), e.error));
    add("noise", pmt::from_double(e.noise));
    add("antenna_weights", pmt::init_f32vector(e.antenna_weights.size(), e.antenna_weights));
    add_item_tag(0, nitems_written(0), pmt::mp("estimate"), dict);
    return length;
  }

  Estimate estimate_;
};

class detector_block : public grid_block<Detector> {
 public:
  detector_block(std::shared_ptr<Detector> kernel, int antennas)
      : grid_block("mamimo_detector", kernel, antennas, 2, symbol_ports(kernel->layout()),
                   kernel->layout().places()) {}

 private:
  // The value of `key` in the estimate tag at the head of the channel input, or nil.
  pmt::pmt_t tagged(const char* key) {
    std::vector<gr::tag_t> tags;
    get_tags_in_window(tags, 1, 0, 1, pmt::mp("estimate"));
    if (tags.empty() || !pmt::is_dict(tags[0].value)) return pmt::PMT_NIL;
    return pmt::dict_ref(tags[0].value, pmt::mp(key), pmt::PMT_NIL);
  }

  int side_length(int) override {
    const pmt::pmt_t terms = tagged("terms");
    if (!pmt::is_integer(terms)) return 1;
    return std::clamp(pmt::to_long(terms), 1L, 512L) * layout_.users * layout_.subcarriers;
  }

  int process(const FramePosition&, const In& in, const Out& out) override {
    if (!pmt::is_integer(tagged("terms"))) {
      throw std::invalid_argument(
          "the channel input has no estimate tag where a frame starts; connect it to an estimator "
          "with the same frame description");
    }
    estimate_.terms = pmt::to_long(tagged("terms"));
    estimate_.time_weights = pmt::c32vector_elements(tagged("time_weights"));
    estimate_.error = pmt::f32vector_elements(tagged("error"));
    estimate_.noise = pmt::to_double(tagged("noise"));
    estimate_.antenna_weights = pmt::f32vector_elements(tagged("antenna_weights"));
    estimate_.rows.resize(side_length(1), grid_.antennas());
    pack(static_cast<const Complex*>(in[1]), grid_.antennas(), estimate_.rows.view());
    kernel_->run(grid(in), estimate_, symbols_);
    return write_symbols(layout_, symbols_, out);
  }

  Estimate estimate_;
  Symbols symbols_;
};

class equalizer_block : public grid_block<Equalizer> {
 public:
  equalizer_block(std::shared_ptr<Equalizer> kernel, int antennas)
      : grid_block("mamimo_equalizer", kernel, antennas, 1, symbol_ports(kernel->layout()),
                   kernel->layout().places()) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out& out) override {
    kernel_->run(grid(in), frame.slot, symbols_);
    return write_symbols(layout_, symbols_, out);
  }

  Symbols symbols_;
};

class decoder_block : public frame_block {
 public:
  explicit decoder_block(std::shared_ptr<Decoder> kernel)
      : frame_block("mamimo_decoder", symbol_ports(kernel->layout()), {},
                    grid_lengths(kernel->layout()), 0),
        kernel_(kernel) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out&) override {
    const Layout& layout = kernel_->layout();
    pack_symbols(layout, static_cast<const Complex*>(in[0]), static_cast<const float*>(in[1]), 1,
                 layout.users, symbols_);
    kernel_->run(symbols_, blocks_);
    publish(layout, frame, blocks_);
    return 0;
  }

  std::shared_ptr<Decoder> kernel_;
  Symbols symbols_;
  std::vector<TransportBlock> blocks_;
};

class grid_receiver_block : public grid_block<GridReceiver> {
 public:
  grid_receiver_block(std::shared_ptr<GridReceiver> kernel, int antennas)
      : grid_block("mamimo_grid_receiver", kernel, antennas, 1, {}, 0) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out&) override {
    kernel_->run(grid(in), frame.slot, blocks_);
    publish(layout_, frame, blocks_);
    return 0;
  }

  std::vector<TransportBlock> blocks_;
};

}  // namespace

block_sptr make_block(std::shared_ptr<Demodulator> kernel, int antennas, SampleFormat format) {
  return gnuradio::make_block_sptr<demodulator_block>(kernel, antennas, format);
}

block_sptr make_block(std::shared_ptr<Estimator> kernel, int antennas) {
  return gnuradio::make_block_sptr<estimator_block>(kernel, antennas);
}

block_sptr make_block(std::shared_ptr<Detector> kernel, int antennas) {
  return gnuradio::make_block_sptr<detector_block>(kernel, antennas);
}

block_sptr make_block(std::shared_ptr<Equalizer> kernel, int antennas) {
  return gnuradio::make_block_sptr<equalizer_block>(kernel, antennas);
}

block_sptr make_block(std::shared_ptr<Decoder> kernel) {
  return gnuradio::make_block_sptr<decoder_block>(kernel);
}

block_sptr make_block(std::shared_ptr<GridReceiver> kernel, int antennas) {
  return gnuradio::make_block_sptr<grid_receiver_block>(kernel, antennas);
}

}  // namespace gr::mamimo
