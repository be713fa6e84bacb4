// A payload to coded bits and back. Defined by phy/transport.py.
#pragma once

#include "kernels/coding/ldpc.h"
#include "kernels/coding/qam.h"

namespace gr::mamimo {

class TransportEncoder {
 public:
  // Writes the transport's `places` symbols.
  void run(const Transport& transport, const uint8_t* payload, Complex* values);

 private:
  void encode(const Transport& transport, const uint8_t* payload);

  std::vector<uint8_t> with_crc_, message_, word_, bits_;
};

class TransportDecoder {
 public:
  explicit TransportDecoder(int iterations) : iterations_(iterations) {}
  // Unless the block passes its CRC, `beliefs` gets the ratios of the bits as they were sent, after
  // decoding: [bit of the symbol][place], in the LDPC decoder's steps.
  void run(const Transport& transport, const Symbols& symbols, int user, TransportBlock& block,
           int8_t* beliefs = nullptr);

 private:
  bool decode_block(const Transport& transport, int first, int places);
  void read_beliefs(const Transport& transport, int first, int places, int8_t* beliefs);

  int iterations_;
  Demapper demapper_;
  LdpcDecoder ldpc_;
  std::vector<int8_t> word_;
  std::vector<uint8_t> message_;
};

// Decodes every user, with at most `iterations` LDPC iterations for each code block.
std::shared_ptr<Decoder> make_decoder(LayoutPtr layout, int iterations);

}  // namespace gr::mamimo
