// The whole receiver as a block: antenna vectors in, transport blocks out.
#pragma once

#include <gnuradio/hier_block2.h>

#include <map>
#include <string>

namespace gr::mamimo {

struct receiver_options {
  enum class sync_mode {
    off,     // the first sample starts a frame, unless a frame_start tag says otherwise
    search,  // it finds the frames and the carrier offset
    known,   // as `off`, but it removes DC offsets and steps over the gaps that rx_time tags show
  };
  enum class input_kind { samples, grids, rotated_grids };

  std::string datatype = "cf32";  // of one sample: cf32, ci16 or ci8
  int threads = 0;                // 0: one for each core, up to 8
  sync_mode sync = sync_mode::off;
  input_kind input = input_kind::samples;
  double sample_rate = 0;  // Hz; 0: the description's
  std::string schedule;    // a file of 5G grants or a log, in place of the description's
  int64_t start_slot = 0;  // of the places in a schedule that fit, the nearest to this is taken
  double max_latency = 0;  // seconds behind a live source; 0: as far as its buffers allow
};

// A stream item holds one sample of each antenna. Each transport block leaves the message port
// `pdus`, with the keys frame, slot, user, bits, crc and sinr_db.
class receiver : public gr::hier_block2 {
 public:
  using sptr = std::shared_ptr<receiver>;

  // `method` and `settings` are those of `mamimo receive --receiver NAME --set KEY=VALUE`.
  //
  // It runs the `mamimo` command once, to check the description and to plan the stages. Bad input
  // throws std::invalid_argument with the message that Python gives, and a command that is missing
  // or broken throws std::runtime_error.
  static sptr make(const std::string& description_path, int antennas,
                   const std::string& method = "auto",
                   const std::map<std::string, std::string>& settings = {},
                   const receiver_options& options = {});

  // Why it has stopped; empty while all is well. Any thread may ask.
  virtual std::string error() const = 0;

 protected:
  using gr::hier_block2::hier_block2;
};

}  // namespace gr::mamimo
