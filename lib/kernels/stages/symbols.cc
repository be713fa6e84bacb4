#include "kernels/stages/symbols.h"

namespace gr::mamimo {

// visit(index in the interleaved arrays, index in Symbols), for every place with data.
template <class Visit>
static void for_each_place(const Layout& layout, const Symbols& symbols, size_t user_step,
                           size_t place_step, Visit visit) {
  for (int user = 0; user < layout.users; ++user) {
    for (const DataRun& run : layout.transports[user].runs) {
      const size_t place = run.symbol * layout.subcarriers + run.first;
      const size_t own = symbols.index(user, run.symbol, run.first);
      for (int i = 0; i < run.count; ++i)
        visit(user * user_step + (place + i) * place_step, own + i);
    }
  }
}

void pack_symbols(const Layout& layout, const Complex* values, const float* sinr, size_t user_step,
                  size_t place_step, Symbols& symbols) {
  symbols.resize(layout);
  for_each_place(layout, symbols, user_step, place_step, [&](size_t from, size_t to) {
    symbols.real[to] = values[from].real(), symbols.imag[to] = values[from].imag();
    symbols.sinr[to] = sinr[from];
  });
}

void unpack_symbols(const Layout& layout, const Symbols& symbols, size_t user_step,
                    size_t place_step, Complex* values, float* sinr) {
  std::fill_n(values, layout.users * layout.places(), 0);
  std::fill_n(sinr, layout.users * layout.places(), 0);
  for_each_place(layout, symbols, user_step, place_step, [&](size_t to, size_t from) {
    values[to] = {symbols.real[from], symbols.imag[from]};
    sinr[to] = symbols.sinr[from];
  });
}

}  // namespace gr::mamimo
