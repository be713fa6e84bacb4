// Marks a frame by its data, where the pilots are too few to do it. Defined by sync/lattice.py.
//
// The pilots of one subcarrier give the users' channels. Zero forcing with those puts the data of
// the subcarriers around it on the QAM lattice, but only if the frame starts where it was guessed.
#pragma once

#include "kernels/core/algebra.h"

namespace gr::mamimo {

// Places are rows of the spectra: window * size + size / 2 + the distance from the centre.
struct Lattice {
  SparseMap channels;           // from the places to each user's channel
  std::vector<int> places;      // of the data
  std::vector<Complex> trials;  // [trial][place]: undoes a delay and an offset, and scales
  int users() const { return channels.rows(); }
  bool empty() const { return places.empty(); }
};

// The mean over the users of their best trial's fit: 1 on the lattice, about 0 anywhere else.
// In the trials' scale, the lattice's parts are the whole numbers plus a half.
double lattice_fit(const Lattice& lattice, const Rows& spectra);

}  // namespace gr::mamimo
