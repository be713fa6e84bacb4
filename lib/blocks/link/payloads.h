// The blocks that make sense of a receiver's transport blocks, which arrive at their port `pdus`.
#pragma once

#include "blocks/blocks.h"
#include "blocks/link/delivery.h"
#include "blocks/outbox.h"
#include "kernels/link/seeded.h"

namespace gr::mamimo {

class payload_reader : public block {
 public:
  // Takes in the PDUs that still wait at the port.
  void drain();
  bool stop() override { return drain(), true; }

 protected:
  explicit payload_reader(const std::string& name);
  struct Payload {
    int user, bits;
    int64_t frame;
    bool failed;  // its CRC
    Bytes bytes;
  };
  // Runs under the mutex, and may throw.
  virtual void take(Payload& payload) = 0;

  mutable std::mutex mutex_;

 private:
  void handle(const pmt::pmt_t& pdu);
  int step(int, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star&) final {
    return WORK_DONE;
  }
};

// Gives back the packets (framing.h): all users' on `packets`, and user K's on `packetsK` too.
class packet_decoder : public payload_reader {
 public:
  // With a folder, it also writes each user's bytes there: as user-K.bin, and what that user sends
  // in later transmissions as user-K.2.bin and so on.
  packet_decoder(int users, const std::string& folder);

  struct Totals {
    Reassembler::Totals packets;
    int64_t blocks = 0;  // that were framed and sound
    std::vector<DeliveredFile> files;
  };
  std::vector<Totals> totals() const;

 private:
  struct User {
    pmt::pmt_t port;
    Reassembler reassembler;
    int64_t blocks = 0;
    std::unique_ptr<Delivery> delivery;
    std::vector<DeliveredFile> earlier;
  };
  void take(Payload& payload) override;
  void deliver(int number, const Cargo& cargo);

  Outbox outbox_{*this};
  const std::string folder_;
  const pmt::pmt_t port_ = pmt::mp("packets");
  std::vector<User> users_;
};

// Compares the transport blocks with those that a transmitter sends from `seed`.
class bit_error_meter : public payload_reader {
 public:
  bit_error_meter(int users, uint64_t seed);
  std::vector<BitErrorCounter::Totals> totals() const;

 private:
  void take(Payload& payload) override;

  std::vector<BitErrorCounter> counters_;
};

}  // namespace gr::mamimo
