// receiver::make and transmitter::make.
#include <gnuradio/mamimo/receiver.h>
#include <gnuradio/mamimo/transmitter.h>

#include <charconv>

#include "plans/command.h"

namespace gr::mamimo {
namespace {

// In any locale, and without loss.
template <class Number>
std::string digits(Number value) {
  char text[32];
  return {text, std::to_chars(text, std::end(text), value).ptr};
}

template <class Options>
std::vector<std::string> frame_words(const char* kind, const std::string& path,
                                     const Options& options) {
  return {kind, "--frame=" + path, "--rate=" + digits(options.sample_rate),
          "--schedule=" + options.schedule};
}

class planned_receiver : public receiver {
 public:
  explicit planned_receiver(block_sptr fused)
      : receiver("mamimo_receiver", fused->input_signature(), gr::io_signature::make(0, 0, 0)),
        fused_(fused) {
    // A block that held itself in its connections would never be freed.
    const gr::basic_block_sptr outside = self(), not_held(gr::basic_block_sptr(), outside.get());
    connect(outside, 0, fused, 0);
    message_port_register_hier_out(pmt::mp("pdus"));
    msg_connect(fused, "pdus", not_held, "pdus");
  }
  std::string error() const override { return fused_->error(); }

 private:
  const block_sptr fused_;
};

}  // namespace

receiver::sptr receiver::make(const std::string& description_path, int antennas,
                              const std::string& method,
                              const std::map<std::string, std::string>& settings,
                              const receiver_options& options) {
  std::vector<std::string> words = frame_words("receiver", description_path, options);
  words.insert(
      words.end(),
      {"--antennas=" + digits(antennas), "--receiver=" + method, "--datatype=" + options.datatype,
       "--threads=" + digits(options.threads), "--sync=" + digits(int(options.sync)),
       "--input=" + digits(int(options.input)), "--start-slot=" + digits(options.start_slot),
       "--max-latency=" + digits(options.max_latency)});
  for (const auto& [key, value] : settings) words.push_back("--set=" + key + "=" + value);
  return gnuradio::make_block_sptr<planned_receiver>(planned_block(words));
}

transmitter::sptr transmitter::make(const std::string& description_path,
                                    const transmitter_options& options) {
  std::vector<std::string> words = frame_words("transmitter", description_path, options);
  words.insert(words.end(), {"--frames=" + digits(options.frames), "--seed=" + digits(options.seed),
                             "--trim=" + digits(options.trim)});
  for (int user : options.users) words.push_back("--user=" + digits(user));
  if (options.packets) words.push_back("--packets");
  if (options.level) words.push_back("--level=" + digits(*options.level));
  return std::static_pointer_cast<transmitter>(planned_block(words));
}

}  // namespace gr::mamimo
