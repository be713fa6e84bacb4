// A mistake in what the user gave us. It reaches Python as mamimo.InputError.
#pragma once

#include <stdexcept>

namespace gr::mamimo {

struct InputError : std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};

}  // namespace gr::mamimo
