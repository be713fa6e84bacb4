#include "blocks/blocks.h"

namespace gr::mamimo {

block::block(const std::string& name, gr::io_signature::sptr in, gr::io_signature::sptr out)
    : gr::block(name, in, out) {}

std::string block::error() const {
  const std::lock_guard lock(error_mutex_);
  return error_;
}

void block::fail(const std::string& message) {
  const std::lock_guard lock(error_mutex_);
  if (!error_.empty()) return;
  error_ = message;
  d_logger->error("{:s}", message);
}

int block::general_work(int noutput_items, gr_vector_int& ninput_items,
                        gr_vector_const_void_star& input_items, gr_vector_void_star& output_items) {
  try {
    return step(noutput_items, ninput_items, input_items, output_items);
  } catch (const std::exception& error) {
    // The scheduler would end this thread alone, and its neighbours would wait for ever.
    fail(error.what());
    return WORK_DONE;
  }
}

}  // namespace gr::mamimo
