// The blocks only move data between streams and a chain.
#include "blocks/receiver/stages.h"

#include <thread>

#include "blocks/frames.h"
#include "blocks/receiver/probe_feed.h"
#include "kernels/core/algebra.h"
#include "kernels/stages/estimate.h"
#include "kernels/stages/lanes.h"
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

[[noreturn]] void wrong_type(const std::string& key, const std::string& wanted) {
  throw std::invalid_argument("the estimate tag's " + key +
                              " is missing or of another type; make it " + wanted);
}

std::vector<float> reals_of(const pmt::pmt_t& value, const char* key) {
  if (pmt::is_f32vector(value)) return pmt::f32vector_elements(value);
  if (!pmt::is_f64vector(value)) wrong_type(key, "an f32vector or an f64vector");
  const std::vector<double> wide = pmt::f64vector_elements(value);
  return {wide.begin(), wide.end()};
}

std::vector<Complex> complexes_of(const pmt::pmt_t& value, const char* key) {
  if (pmt::is_c32vector(value)) return pmt::c32vector_elements(value);
  if (!pmt::is_c64vector(value)) wrong_type(key, "a c32vector or a c64vector");
  const std::vector<std::complex<double>> wide = pmt::c64vector_elements(value);
  return {wide.begin(), wide.end()};
}

class chain_block : public frame_block {
 public:
  ChainSlot slot;

 protected:
  chain_block(const std::string& name, ChainPtr chain, int antennas, std::vector<int> in_bytes,
              std::vector<int> out_bytes, std::vector<int> lengths, int most_out)
      : frame_block(name, in_bytes, out_bytes, std::move(lengths), most_out),
        slot(chain),
        chain_(chain),
        frame_(chain->frame()),
        antennas_(antennas) {}

  bool start() override {
    harq_.clear();
    return frame_block::start();
  }

  // The first of our blocks on the way takes the frame's grants from the schedule.
  bool prepare(FramePosition& frame) override {
    chain_ = slot.latest();
    Allocator& allocator = chain_->allocator();
    if (frame.allocation && !allocator.constant() && fits(*frame.allocation)) return true;
    if (allocator.pending(frame.slot_count)) {
      std::this_thread::sleep_for(kGrantPoll);
      return false;
    }
    frame.allocation = allocator.allocate(frame.slot_count, allocator.take(frame.slot_count));
    return true;
  }

  const Rows& grid(const In& in) {
    grid_.resize(frame_.places(), antennas_);
    pack(static_cast<const Complex*>(in[0]), antennas_, grid_.view());
    return grid_;
  }

  void publish(const FramePosition& frame) {
    outbox_.publish(pdu_port(), received_pdus(*frame.allocation, frame.number, chain_->blocks()));
  }

  ChainPtr chain_;  // of the frame at hand
  const Layout& frame_;
  const int antennas_;
  HarqTable harq_;
  Rows grid_;

 private:
  bool fits(const Allocation& given) const {
    const Layout& theirs = *given.frame;
    return theirs.users == frame_.users && theirs.subcarriers == frame_.subcarriers &&
           theirs.symbols == frame_.symbols && theirs.period == frame_.period;
  }
};

class probed_block : public chain_block {
 protected:
  using chain_block::chain_block;
  void show(const FramePosition& frame) { feed_.send(feed_.take(*chain_, frame.allocation)); }

 private:
  ProbeFeed feed_{*this};
};

class demodulator_block : public chain_block {
 public:
  demodulator_block(ChainPtr chain, int antennas, SampleFormat format)
      : chain_block("mamimo_demodulator", chain, antennas, {antennas * bytes_of(format)},
                    {complexes(antennas)}, chain->frame().lengths, chain->frame().places()),
        format_(format) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out& out) override {
    chain_->demodulator(*frame.allocation)
        .run({in[0], format_, antennas_, finder_.length()}, frame.slot, grid_);
    unpack(grid_.view(), antennas_, static_cast<Complex*>(out[0]));
    return grid_.count();
  }

  const SampleFormat format_;
};

class estimator_block : public probed_block {
 public:
  estimator_block(ChainPtr chain, int antennas)
      : probed_block("mamimo_estimator", chain, antennas, {complexes(antennas)},
                     {complexes(antennas)}, frame_lengths(chain->frame(), true),
                     chain->stages().estimator->max_terms() * chain->frame().users *
                         chain->frame().subcarriers) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out& out) override {
    const Allocation& allocation = *frame.allocation;
    chain_->estimate(grid(in), allocation);
    show(frame);
    const Estimate e = joined_estimate(allocation, chain_->estimates(), antennas_);
    check_estimate(frame_, e, antennas_);
    const int length = e.terms * frame_.users * frame_.subcarriers;
    if (length > output_multiple())
      throw std::length_error("an estimate has more terms than declared");
    unpack_terms(frame_, e, static_cast<Complex*>(out[0]));
    pmt::pmt_t dict = pmt::make_dict();
    const auto add = [&](const char* key, pmt::pmt_t v) {
      dict = pmt::dict_add(dict, pmt::mp(key), v);
    };
    add("terms", pmt::from_long(e.terms));
    add("time_weights", pmt::init_c32vector(e.time_weights.size(), e.time_weights));
    add("error", pmt::init_f32vector(e.error.size(), e.error));
    add("noise", pmt::from_double(e.noise));
    add("antenna_weights", pmt::init_f32vector(e.antenna_weights.size(), e.antenna_weights));
    if (allocation.bands.size() > 1) {
      std::vector<float> levels;
      for (const Estimate& own : chain_->estimates()) {
        levels.push_back(own.noise);
        levels.insert(levels.end(), own.error.begin(), own.error.end());
      }
      add("band_levels", pmt::init_f32vector(levels.size(), levels));
    }
    add_item_tag(0, nitems_written(0), pmt::mp("estimate"), dict);
    return length;
  }
};

class detector_block : public probed_block {
 public:
  detector_block(ChainPtr chain, int antennas)
      : probed_block("mamimo_detector", chain, antennas,
                     std::vector<int>(chain->stages().equalizer ? 1 : 2, complexes(antennas)),
                     symbol_ports(chain->frame()), frame_lengths(chain->frame(), true),
                     chain->frame().places()) {}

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
    return std::clamp<long>(pmt::to_long(terms), 1, kMaxTerms) * frame_.users * frame_.subcarriers;
  }

  void take_estimate(const Allocation& allocation, const void* channel) {
    if (pmt::is_null(tagged("terms"))) {
      throw std::invalid_argument(
          "the channel input has no estimate tag where a frame starts; connect it to an estimator "
          "with the same frame description");
    }
    if (!pmt::is_integer(tagged("terms"))) wrong_type("terms", "an integer");
    if (!pmt::is_real(tagged("noise")) && !pmt::is_integer(tagged("noise")))
      wrong_type("noise", "a real number");
    estimate_.terms = pmt::to_long(tagged("terms"));
    estimate_.time_weights = complexes_of(tagged("time_weights"), "time_weights");
    estimate_.error = reals_of(tagged("error"), "error");
    estimate_.noise = pmt::to_double(tagged("noise"));
    estimate_.antenna_weights = reals_of(tagged("antenna_weights"), "antenna_weights");
    estimate_.rows.resize(side_length(1), antennas_);
    check_estimate(frame_, estimate_, antennas_);
    pack(static_cast<const Complex*>(channel), antennas_, estimate_.rows.view());
    const pmt::pmt_t given = tagged("band_levels");
    const std::vector<float> levels =
        pmt::is_null(given) ? std::vector<float>() : reals_of(given, "band_levels");
    chain_->estimates().resize(allocation.bands.size());
    size_t next = 0;
    for (const Band& band : allocation.bands) {
      Estimate& own = chain_->estimates()[band.index];
      split_estimate(frame_, estimate_, band, own);
      if (next + own.error.size() >= levels.size()) continue;
      own.noise = levels[next++];
      for (float& error : own.error) error = levels[next++];
    }
  }

  int process(const FramePosition& frame, const In& in, const Out& out) override {
    if (in.size() > 1) take_estimate(*frame.allocation, in[1]);
    chain_->detect(grid(in), *frame.allocation);
    show(frame);
    join_symbols(*frame.allocation, chain_->symbols(), symbols_);
    unpack_symbols(frame_, symbols_, 1, frame_.users, static_cast<Complex*>(out[0]),
                   static_cast<float*>(out[1]));
    return frame_.places();
  }

  Estimate estimate_;
  Symbols symbols_;
};

class decoder_block : public chain_block {
 public:
  explicit decoder_block(ChainPtr chain)
      : chain_block("mamimo_decoder", chain, 0, symbol_ports(chain->frame()), {},
                    frame_lengths(chain->frame(), true), 0) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out&) override {
    pack_symbols(frame_, static_cast<const Complex*>(in[0]), static_cast<const float*>(in[1]), 1,
                 frame_.users, symbols_);
    split_symbols(*frame.allocation, symbols_, chain_->symbols());
    chain_->decode(*frame.allocation, harq_.admit(frame.allocation->grants));
    publish(frame);
    return 0;
  }

  Symbols symbols_;
};

class grid_receiver_block : public probed_block {
 public:
  grid_receiver_block(ChainPtr chain, int antennas)
      : probed_block("mamimo_grid_receiver", chain, antennas, {complexes(antennas)}, {},
                     frame_lengths(chain->frame(), true), 0) {}

 private:
  int process(const FramePosition& frame, const In& in, const Out&) override {
    chain_->receive(grid(in), *frame.allocation, harq_.admit(frame.allocation->grants));
    show(frame);
    publish(frame);
    return 0;
  }
};

}  // namespace

void ChainSlot::replace(ChainPtr chain) {
  if (&chain->frame() != &first_->frame())
    throw std::invalid_argument("a block's frame cannot change; make a new block");
  std::atomic_store(&latest_, std::move(chain));
}

void take_settings(frame_reader& running, frame_reader& other) {
  dynamic_cast<chain_block&>(running).slot.replace(dynamic_cast<chain_block&>(other).slot.latest());
}

reader_sptr make_demodulator_block(ChainPtr chain, int antennas, SampleFormat format) {
  return gnuradio::make_block_sptr<demodulator_block>(chain, antennas, format);
}
reader_sptr make_estimator_block(ChainPtr chain, int antennas) {
  return gnuradio::make_block_sptr<estimator_block>(chain, antennas);
}
reader_sptr make_detector_block(ChainPtr chain, int antennas) {
  return gnuradio::make_block_sptr<detector_block>(chain, antennas);
}
reader_sptr make_decoder_block(ChainPtr chain) {
  return gnuradio::make_block_sptr<decoder_block>(chain);
}
reader_sptr make_grid_receiver_block(ChainPtr chain, int antennas) {
  return gnuradio::make_block_sptr<grid_receiver_block>(chain, antennas);
}

}  // namespace gr::mamimo
