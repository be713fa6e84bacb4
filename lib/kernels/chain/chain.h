// The one path from a frame's samples to its transport blocks. Defined by chain/prototype.py.
//
// It cuts the frame into its bands, runs the receiver's stages on each, gathers the symbols by
// assignment, follows each layer's phase, and decodes with HARQ. While a block fails, it may cancel
// what the decoder believes, estimate the channel from that (MICED), and learn the interference
// again from the decisions.
//
// The result depends on the frame at hand and on its HARQ links alone, unless it is hurried. One
// object serves one thread.
#pragma once

#include <chrono>

#include "kernels/chain/harq.h"
#include "kernels/chain/phase/tracker.h"
#include "kernels/chain/rejection/rejector.h"
#include "kernels/chain/rejection/relearning.h"
#include "kernels/coding/posterior.h"
#include "kernels/nr/layers.h"

namespace gr::mamimo {

// A step of the chain needs only its own stages; the others may be null.
struct ChainStages {
  std::shared_ptr<Allocator> allocator;
  std::shared_ptr<Demodulator> demodulator;
  std::shared_ptr<Rejector> rejector;  // around that demodulator
  std::shared_ptr<Estimator> estimator;
  std::shared_ptr<Detector> detector;
  std::shared_ptr<Equalizer> equalizer;  // in place of those two
  std::shared_ptr<MotionLog> motion;
  int ldpc_iterations = 20;
  int iterations = 0;     // of each step of MICED's loop, which needs an AidedEqualizer
  bool propagate = true;  // or else the loop is the paper's, with beliefs for priors
  bool track_phase = false;
  bool relearn = false;  // needs the rejector
};

class Chain {
 public:
  explicit Chain(ChainStages stages);
  const ChainStages& stages() const { return stages_; }
  Allocator& allocator() const { return *stages_.allocator; }
  const Layout& frame() const { return *allocator().frame(); }

  // What makes this frame's grid, with the interference taken out.
  Demodulator& demodulator(const Allocation& allocation);
  // For a grid that was made elsewhere: it, or a copy without the interference that it shows.
  const Rows& without_interference(const Rows& grid, const Allocation& allocation);

  // From the grid to blocks(). `links` is [transmission], or empty to decode each on its own. It
  // waits for the earlier transmissions that the links name, and fulfils their promises.
  // After the `deadline` it starts no further try on a failed block, and has then been hurried().
  using Deadline = std::chrono::steady_clock::time_point;
  void receive(const Rows& grid, const Allocation& allocation, std::vector<HarqLink> links = {},
               Deadline deadline = Deadline::max());
  bool hurried() const { return hurried_; }

  // Its steps, without the feedback. Each reads what the one before has left, or what was put
  // there.
  void estimate(const Rows& grid, const Allocation& allocation);
  void detect(const Rows& grid, const Allocation& allocation);
  void decode(const Allocation& allocation, std::vector<HarqLink> links = {});

  // After `detect`: the grid with less interference, or null if the decisions leave none.
  const Rows* relearned(const Rows& grid, const Allocation& allocation);

  std::vector<Estimate>& estimates() { return estimates_; }              // [band]
  std::vector<Symbols>& symbols() { return symbols_; }                   // [assignment]
  const std::vector<TransportBlock>& blocks() const { return blocks_; }  // [transmission]
  // After `detect`: the estimates, whichever stage made them, if it shows them.
  std::optional<std::vector<Estimate>> shown_estimates(const Allocation& allocation) const;
  // Those of the stages and of MICED's loop, after `receive`.
  std::map<std::string, double> measures(const Allocation& allocation) const;

  // From now on it keeps the descrambled ratios [bit of the symbol][place] that each transmission
  // was last decoded from, without those of earlier transmissions.
  void keep_llrs() { keeps_llrs_ = true; }
  const std::vector<int8_t>& kept_llrs(size_t index) const { return progress_.at(index).llrs; }

 private:
  // What is known of one transmission.
  struct Progress {
    HarqPtr earlier;
    HarqState state;
    std::vector<int8_t> llrs;
    std::vector<int8_t> beliefs;  // the decoder's, for MICED
    std::vector<int8_t> added;    // the part of them that it has added
    bool hopeless = false;        // it would fail even with no other user
    bool tried = false;           // decoded at least once
    bool stale = true;            // decoded since its beliefs and priors were mapped
  };

  // What a decoding follows.
  enum class Step { pilots, cancel, refine, both };
  // A step ends after so many rounds in which no block passes, and no SINR gains so much.
  struct Patience {
    int rounds;
    float gain_db;
  };

  const Rows& grid_for(const Allocation& allocation, const Band& band, const Rows& grid);
  Symbols& symbols_of(const Band& band);
  void first_pass(const Rows& grid, const Allocation& allocation, bool plain = false);
  void gather(const Allocation& allocation, const Band& band, const std::vector<bool>& wanted);
  void finish_symbols(const Allocation& allocation, const Band& assignment, int repeats);
  void turn_channels(const Allocation& allocation, const Band& assignment);
  void log_motion(const Allocation& allocation);

  void open(const Allocation& allocation, std::vector<HarqLink>& links);
  bool decode_all(const Allocation& allocation, Step step);
  float demap(const Transmission& sent, const int8_t* added = nullptr);
  void decode_one(const Allocation& allocation, int index, Step step);
  void store_llrs(const Transmission& sent, std::vector<int8_t>& llrs);
  void close(std::vector<HarqLink>& links);

  bool out_of_time() { return hurried_ = hurried_ || std::chrono::steady_clock::now() > deadline_; }
  template <class Pass>
  void try_instead(const Allocation& allocation, Pass pass);
  void fall_back(const Rows& grid, const Allocation& allocation);
  void try_unweighted(const Rows& grid, const Allocation& allocation);
  void iterate(const Rows& grid, const Allocation& allocation);
  void repeat(const Rows& grid, const Allocation& allocation, Step step, Patience patience);
  void judge_hope(const Allocation& allocation);
  bool hopeful(size_t index) const {
    return blocks_[index].crc != true && !progress_[index].hopeless;
  }
  bool feed_back(const Rows& grid, const Allocation& allocation, Step step);
  void believe(const Allocation& allocation, int index, Step step);
  bool worth_relearning() const;

  const ChainStages stages_;
  AidedEqualizer* const aided_;  // the equalizer, if it is one
  const bool propagates_;

  std::vector<Estimate> estimates_;
  std::optional<std::vector<Estimate>>
      shown_;  // the equalizer's, if it has tried another grid since
  std::vector<Symbols> symbols_, band_symbols_, kept_symbols_;
  std::vector<PhaseTracker> trackers_;     // [assignment]
  std::vector<Beliefs> beliefs_, priors_;  // [assignment]
  std::vector<Progress> progress_;         // [transmission]
  std::vector<TransportBlock> blocks_;
  int iterations_used_ = 0;
  Deadline deadline_ = Deadline::max();
  bool keeps_llrs_ = false, hurried_ = false;

  TransportDecoder decoder_;
  TransportEncoder encoder_;
  LayerMapper mapper_;
  Relearning relearning_;
  Rows cleaned_, relearned_, band_grid_;
  Symbols in_order_;
  Posterior posterior_;
  Beliefs band_beliefs_, band_priors_;
  std::vector<Complex> mean_;
  std::vector<float> variance_;
};

}  // namespace gr::mamimo
