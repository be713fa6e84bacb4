// The base of our blocks.
#pragma once

#include <gnuradio/block.h>

#include <mutex>
#include <string>

namespace gr::mamimo {

// A block that ends its part of the flowgraph on an exception, and keeps the message.
class block : public gr::block {
 public:
  // Empty while all is well.
  std::string error() const;
  using gr::block::get_tags_in_range;

  int general_work(int noutput_items, gr_vector_int& ninput_items,
                   gr_vector_const_void_star& input_items, gr_vector_void_star& output_items) final;

 protected:
  block(const std::string& name, gr::io_signature::sptr in, gr::io_signature::sptr out);
  // As general_work, and it may throw.
  virtual int step(int room, const gr_vector_int& available, const gr_vector_const_void_star& in,
                   const gr_vector_void_star& out) = 0;
  void fail(const std::string& message);

 private:
  mutable std::mutex error_mutex_;
  std::string error_;
};

}  // namespace gr::mamimo
