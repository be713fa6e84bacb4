// A payload to coded bits and back. Defined by phy/transport.py.
#pragma once

#include "kernels/coding/ldpc.h"
#include "kernels/coding/qam.h"

namespace gr::mamimo {

// What the transmissions so far have told of a transport block.
struct SoftBits {
  int rows = 0;               // of the code, that they reach
  std::vector<int8_t> words;  // [code block][column][lifting], in the LDPC decoder's steps
};

class TransportEncoder {
 public:
  // Writes the transport's `places` symbols.
  void run(const Transport& transport, const uint8_t* payload, Complex* values,
           const Redundancy& version = {});
  // Of the last run, scrambled: [bit of the symbol][place].
  const uint8_t* bits() const { return bits_.data(); }

 private:
  void encode(const Transport& transport, const uint8_t* payload, const Redundancy& version);

  std::vector<uint8_t> with_crc_, message_, word_, bits_;
};

class TransportDecoder {
 public:
  explicit TransportDecoder(int iterations) : iterations_(iterations) {}
  const Demapper& demapper() const { return demapper_; }
  // For a transport without a code. `beliefs` gets the ratios of the bits as they were sent:
  // [bit of the symbol][place], in the LDPC decoder's steps.
  void decide(const Transport& transport, const Symbols& symbols, int user, TransportBlock& block,
              int8_t* beliefs = nullptr);

  // The steps for a coded transport. `demap` returns the SINR in dB, and the others work on its
  // result. `added` (posterior.h) and `earlier` may be null. `beliefs` is as above, after decoding,
  // unless the block passes.
  float demap(const Transport& transport, const Symbols& symbols, int user,
              const Redundancy& version, const int8_t* added = nullptr);
  void decode(const Transport& transport, const Redundancy& version, const SoftBits* earlier,
              TransportBlock& block, int8_t* beliefs = nullptr);
  SoftBits combine(const Transport& transport, const Redundancy& version, const SoftBits* earlier);
  // Whether the symbols bear out that these bits were sent; see TransportEncoder::bits.
  bool confirms(const Transport& transport, const uint8_t* bits) const;

 private:
  // One code block's share of a transmission.
  struct Part {
    const Transport& transport;
    const Redundancy& version;
    int index, first, places;
  };
  int gather(const Part& part, const SoftBits* earlier);
  bool decode_word(const Transport& transport, int rows);
  void read_beliefs(const Part& part, int rows, int8_t* beliefs);

  int iterations_;
  Demapper demapper_;
  LdpcDecoder ldpc_;
  std::vector<int8_t> word_;
  std::vector<uint8_t> message_;
};

}  // namespace gr::mamimo
