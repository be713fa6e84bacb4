// Samples to PDUs with no stream in between.
#pragma once

#include "blocks/receiver/pace.h"
#include "blocks/receiver/stages.h"

namespace gr::mamimo {

class Follower;

// What a stream holds. A frame of grids is [symbol][subcarrier] antenna vectors. Rotated ones still
// carry the layout's symbol_phase, which a radio unit removes and a plain FFT does not.
enum class Input { samples, grids, rotated_grids };

// Each chain gets a thread and whole frames; the PDUs leave in order. With a follower, that finds
// the frames, and `frame_start` tags do not count; it needs samples.
reader_sptr make_fused_receiver(std::vector<ChainPtr> chains, int antennas, SampleFormat format,
                                std::shared_ptr<Follower> follower, Input input,
                                Timekeeping timekeeping);

// What it has left out so far, to keep up with a live source. Any thread may ask.
struct Shed {
  int64_t skipped, hurried;  // whole frames, and frames whose feedback was cut short
};
Shed shed_by(const frame_reader& fused);

// As many chains as it was made with. Any thread may call it; frames under way keep the old ones.
void replace_chains(frame_reader& fused, const std::vector<ChainPtr>& chains);

// Sees each frame in which somebody sends, on the thread whose chain has just received its grid.
using FrameObserver = std::function<void(int64_t number, Chain&, const Rows&, const Allocation&)>;
// Call it before the flowgraph starts, on a block that make_fused_receiver has made.
void observe_frames(frame_reader& fused, FrameObserver observer);

}  // namespace gr::mamimo
