// The SIMD targets and the decoder.
#include "bindings.h"
#include "kernels/coding/transport.h"
#include "kernels/core/targets.h"

namespace gr::mamimo {
namespace {

// llrs: [word, bit]. Returns the beliefs, and the iterations that each word took.
py::tuple ldpc_decode(const Code& code, const Array<int8_t>& llrs, int iterations,
                      bool stop_early) {
  require(llrs.ndim() == 2 && llrs.shape(1) % code.lifting == 0,
          "llrs must be [word, whole columns]");
  const int words = llrs.shape(0), bits = llrs.shape(1), columns = bits / code.lifting;
  require(columns >= code.message_columns + kCoreRows && columns <= code.columns,
          "a word must reach past the core parity, and not past the code");
  Array<int8_t> beliefs({words, bits});
  int8_t* out = beliefs.mutable_data();
  std::vector<int> used(words);
  {
    const py::gil_scoped_release release;
    LdpcDecoder decoder;
    for (size_t word = 0; word < used.size(); ++word) {
      decoder.start(code, columns - code.message_columns, llrs.data() + word * bits);
      for (bool done = false; !done && used[word] < iterations; ++used[word]) {
        done = decoder.iterate() && stop_early;
      }
      decoder.beliefs(columns, out + word * bits);
    }
  }
  return py::make_tuple(beliefs, array_of(used, {words}));
}

}  // namespace

void bind_phy(py::module& m) {
  m.def("simd_targets", &simd_targets);
  m.def("simd_target", &simd_target);
  m.def("set_simd_target", &set_simd_target);
  m.def("ldpc_decode", &ldpc_decode, "code"_a, "llrs"_a, "iterations"_a, "stop_early"_a = true);
}

}  // namespace gr::mamimo
