// Decodes a file of antenna vectors in cf32, or makes one with an antenna for each user.
//
//   flowgraph receive DESCRIPTION FILE ANTENNAS [RECEIVER [KEY=VALUE]...]
//   flowgraph transmit DESCRIPTION FILE FRAMES
#include <gnuradio/blocks/file_sink.h>
#include <gnuradio/blocks/file_source.h>
#include <gnuradio/blocks/message_debug.h>
#include <gnuradio/mamimo/receiver.h>
#include <gnuradio/mamimo/transmitter.h>
#include <gnuradio/top_block.h>

#include <cstdio>

using Words = std::vector<std::string>;

// A line for each transport block: its frame, its user, whether it failed, and its payload.
static void print_block(const pmt::pmt_t& pdu) {
  const auto value = [&](const char* key) {
    return pmt::dict_ref(pmt::car(pdu), pmt::mp(key), pmt::PMT_NIL);
  };
  std::printf("%ld %ld %s ", pmt::to_long(value("frame")), pmt::to_long(value("user")),
              pmt::is_false(value("crc")) ? "failed" : "ok");
  for (uint8_t byte : pmt::u8vector_elements(pmt::cdr(pdu))) std::printf("%02x", byte);
  std::printf("\n");
}

static void receive(const Words& words) {
  const int antennas = std::stoi(words[3]);
  std::map<std::string, std::string> settings;
  for (size_t i = 5; i < words.size(); ++i) {
    const size_t equals = words[i].find('=');
    settings[words[i].substr(0, equals)] = words[i].substr(equals + 1);
  }
  const auto receiver = gr::mamimo::receiver::make(words[1], antennas,
                                                   words.size() > 4 ? words[4] : "auto", settings);
  const auto source =
      gr::blocks::file_source::make(antennas * sizeof(gr_complex), words[2].c_str());
  const auto store = gr::blocks::message_debug::make();

  const auto top = gr::make_top_block("receive");
  top->connect(source, 0, receiver, 0);
  top->msg_connect(receiver, "pdus", store, "store");
  top->run();
  if (!receiver->error().empty()) throw std::runtime_error(receiver->error());
  for (size_t i = 0; i < size_t(store->num_messages()); ++i) print_block(store->get_message(i));
  // GNU Radio may end a block before it has handled its last messages.
  while (const pmt::pmt_t pdu = store->delete_head_nowait(pmt::mp("store"))) print_block(pdu);
}

static void transmit(const Words& words) {
  gr::mamimo::transmitter_options options;
  options.frames = std::stoi(words[3]);
  const auto users = gr::mamimo::transmitter::make(words[1], options);
  const auto sink = gr::blocks::file_sink::make(users->output_signature()->sizeof_stream_item(0),
                                                words[2].c_str());

  const auto top = gr::make_top_block("transmit");
  top->connect(users, 0, sink, 0);
  top->run();
}

int main(int count, char** given) try {
  const Words words(given + 1, given + count);
  if (words.size() >= 4 && words[0] == "receive") {
    receive(words);
  } else if (words.size() == 4 && words[0] == "transmit") {
    transmit(words);
  } else {
    throw std::invalid_argument(
        "usage: flowgraph receive DESCRIPTION FILE ANTENNAS [RECEIVER [KEY=VALUE]...]\n"
        "       flowgraph transmit DESCRIPTION FILE FRAMES");
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
