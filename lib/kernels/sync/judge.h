// Decodes a frame on trial. Its blocks are the best evidence for where it lies.
#pragma once

#include "kernels/chain/chain.h"
#include "kernels/sync/stretch.h"

namespace gr::mamimo {

// What a frame gave that was taken to start `lead` samples before the centre of `place`.
struct Verdict {
  Place place;
  double lead = 0;
  int blocks = 0, passed = 0;
  bool coded = true;
  double sinr_db = -INFINITY;  // of one layer that would carry as much as all the blocks' layers
  double best_db = -INFINITY;  // of the best block, if that can be trusted

  // Whether the data bears the frame out.
  bool sound() const;
  // Single blocks flip at the threshold, so the SINR must not contradict them.
  bool better(const Verdict& other, double margin_db) const;
  // Whether that is clear enough to overrule the marks.
  bool beats(const Verdict& other) const;
};

class Judge {
 public:
  // Without a chain it finds no blocks. `trim` must outlive it.
  Judge(std::shared_ptr<Chain> chain, const Trim& trim) : chain_(chain), trim_(trim) {}

  bool coded() const;
  // Each block is decoded without HARQ.
  Verdict hear(const Stretch& stretch, const Place& place, double lead);
  // The best of the frequencies nearby, whole `turn`s away or less, and of the leads in the `zone`.
  Verdict improve(const Stretch& stretch, Verdict best, double turn, int zone);

  // A receiver that follows its own decisions can find a high SINR anywhere.
  bool trusts_sinr = true;

 private:
  const std::shared_ptr<Chain> chain_;
  const Trim& trim_;
  Corrector corrector_;
  Rows grid_;
};

}  // namespace gr::mamimo
