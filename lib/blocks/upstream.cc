#include "blocks/upstream.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include "blocks/files/recordings.h"
#include "blocks/radio/radios.h"

namespace gr::mamimo {

// Sources that make their items as fast as those are taken.
constexpr const char* kStoredSources[] = {"mamimo_transmitter", "file_source",   "file_meta_source",
                                          "wavfile_source",     "vector_source", "null_source"};

Upstream::Upstream(gr::block& reader) {
  gr::block* at = &reader;
  bool throttled = false;
  for (double scale = 1; at->detail()->ninputs() > 0;) {
    hops_.push_back({at->detail()->input(0).get(), scale});
    at = hops_.back().reader->buffer()->link().get();
    // The synchroniser's rate only sizes its buffer.
    if (at->name() != "mamimo_sync") scale *= at->relative_rate();
    throttled |= at->name() == "throttle";
  }
  radio_ = dynamic_cast<const radio_block*>(at);
  stored_ = !throttled && (reads_a_file(*at) || std::count(std::begin(kStoredSources),
                                                           std::end(kStoredSources), at->name()));
}

bool Upstream::cannot_wait() const {
  return radio_ && radio_->keeps_time();
}

int64_t Upstream::cushion() const {
  return hops_.back().scale * hops_.back().reader->max_possible_items_available();
}

int64_t Upstream::on_the_way() const {
  double items = 0;
  for (size_t i = 1; i < hops_.size(); ++i) {
    const gr::thread::scoped_lock lock(*hops_[i].reader->mutex());
    items += hops_[i].scale * hops_[i].reader->items_available();
  }
  return items;
}

}  // namespace gr::mamimo
