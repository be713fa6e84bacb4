// What the synchroniser measures in the samples. Defined by sync/prototype.py.
//
// A frame's `centre` is where it starts for a path of the mean delay. Frequencies are in cycles a
// sample.
#pragma once

#include "kernels/core/algebra.h"
#include "kernels/core/fft.h"
#include "kernels/sync/lattice.h"
#include "kernels/sync/sample_whitener.h"

namespace gr::mamimo {

// See sync/plan.py.
struct SyncPlan {
  int size = 0, prefix = 0, zone = 0, shifts = 0, depth = 0, reach = 0;
  int users = 0, subcarriers = 0;
  double freedom = 0;
  bool limits_bins = false;
  SparseMap silences;
  Lattice lattice;  // if there is one, there are no pairs and no references
  std::vector<int> lengths, kinds, runs;
  std::vector<std::vector<int>> prefix_starts, windows;
  std::vector<Complex> references, weights;
  std::vector<int> first, second, bounds, bins_apart, samples_apart;

  int period() const { return lengths.size(); }
  int longest() const { return *std::max_element(lengths.begin(), lengths.end()); }
};

// What of a plan lies in its first run of windows. It serves `match` alone.
std::shared_ptr<const SyncPlan> first_run_of(const SyncPlan& plan);

struct Guess {
  int64_t centre = 0;
  int slot = 0;
  double frequency = 0;
};

// How well the pilots bear a guess out.
struct Match {
  double score = 0;      // at the best delay; 1 would be a flat channel without noise
  double deviation = 0;  // of the score, had the guess been wrong
  double delay = 0;      // samples after the guess
  double gain = 0;       // what that delay adds to the score
  double freedom = 0;    // a wrong guess scores like a sum of so many powers
  double strength = 0;   // the score times the power that was received
  double prefixes = 0;   // their sigmas, in a search

  // The deviations by which a Gaussian value is as rare as this score is for a wrong guess.
  double sigmas() const;
};

struct Candidate {
  Guess guess;
  Match match;
  bool operator<(const Candidate& other) const { return match.sigmas() > other.match.sigmas(); }
};

inline constexpr double kPrefixGate = 2.3;  // sigmas below which the pilots are not worth a look

struct PrefixPeak {
  int64_t centre = 0;
  double frequency = 0;  // within half a subcarrier
  double sigmas = 0;
};

// The users' delay profiles, and how their channels turn. Delays are samples after the guess.
struct Survey {
  bool timed = false;  // whether any profile stands out of the noise
  double mean = 0, early = 0, late = 0;
  double frequency = 0;  // what is left after the guess's, up to multiples of `ambiguity`
  double ambiguity = 0;  // 0 if the channels did not stay alike for long enough to tell
  std::vector<double> user_delays, user_frequencies;  // NaN where unknown
};

class SyncMeter {
 public:
  // `trim` must outlive the meter, and may change between calls.
  SyncMeter(std::shared_ptr<const SyncPlan> plan, const Trim& trim);

  // Guards all that follows against interference, unless `whitener` is null: it is applied to the
  // samples, tones and bursts are turned down, and what is steady leaves the prefixes' sums.
  void guard(Whitener* whitener) { whitener_ = whitener; }

  // The best centre for the prefixes in each `every` samples of [from, to), over so many frames.
  // Beside another cell, the runner-up follows it. An `exact` one is free of tones, as if guarded.
  std::vector<PrefixPeak> prefix_peaks(const Stretch& stretch, int kind, int64_t from, int64_t to,
                                       int every, int frames, bool exact = false);
  // On `count` antennas from `first` on.
  Match match(const Stretch& stretch, const Guess& guess, int first, int count);
  // [beam]: the score of the pilots in each beam alone.
  std::vector<double> beam_scores(const Stretch& stretch, const Guess& guess);
  // The best frame with its centre in [from, to), among all slots and carrier offsets.
  Candidate search(const Stretch& stretch, int64_t from, int64_t to);
  // All that the last search has weighed.
  const std::vector<Candidate>& candidates() const { return candidates_; }
  // For frames without a prefix: the frequency near the guess's at which the silences are silent.
  // Each direction counts by the inverse of its power there, which nulls interference.
  double quietest_frequency(const Stretch& stretch, Guess guess, int frames = 1);
  // `neighbour` is a frame next to it, for frames whose own pilots are all in one place.
  Survey survey(const Stretch& stretch, const Guess& guess, const Guess* neighbour);

 private:
  struct Evidence {
    std::vector<std::complex<double>> sums;  // [class]
    double variance = 0, scale = 0;
    double one_antenna = 0;  // the variance, were all antennas alike
    int frames = 0;
  };

  Stretch whitened(const Stretch& stretch, int64_t from, int64_t to);
  void prefix_products(const Stretch& stretch, int64_t from, int64_t to, Complex* out);
  Candidate best_in(const Stretch& stretch, int64_t from, int64_t to, int frames);
  Match lattice_match(const Stretch& stretch, const Guess& guess, int frames);
  int fullest_shift(const Stretch& stretch, const Guess& guess);
  void transform(const Stretch& stretch, const Guess& guess, int64_t origin, int first, int count);
  void even_windows();
  void multiply_pairs(int shift);
  void weigh(int slot, int shift, Evidence& evidence) const;
  Match judge(const Evidence& evidence) const;
  Candidate best_near(const Stretch& stretch, int kind, Guess guess, int frames, int first,
                      int count);
  bool worth_trying(const Stretch& stretch, int kind, const PrefixPeak& peak, int frames);
  void respond(int slot, int user, int run, Rows& response);

  const std::shared_ptr<const SyncPlan> shared_plan_;
  const SyncPlan& plan_;
  const Trim& trim_;
  const Trim no_trim_;
  Whitener* whitener_ = nullptr;
  bool prepared_ = false;  // whether the stretch at hand is trimmed and whitened already
  std::vector<Complex> whitened_;
  std::vector<Candidate> candidates_;
  size_t screens_ = 0;  // so far; the parts of the array take turns at them
  const int reach_;
  Fft window_fft_, delay_fft_;
  std::vector<double> delays_;
  std::vector<std::complex<double>> delay_turns_;    // [delay][class]
  std::vector<float> weight_sums_, weight_squares_;  // [slot]
  std::vector<std::vector<int>> first_, second_;     // [shift][pair]
  std::vector<Complex> samples_, products_;
  std::vector<float> window_powers_;
  Rows few_, all_, despread_;
  Rows* spectra_ = nullptr;  // few_ or all_, so that neither is cleared for the other's antennas
  std::vector<Rows> responses_;
};

}  // namespace gr::mamimo
