// Sound-soft scattering from a closed mesh, by conjugate gradients on the normal equations.
//
//     g++ -std=c++17 -O2 solve.cpp -lcurl -o solve
//     ./solve http://127.0.0.1:8000 body.stl 2.5 > density.txt
#include <filesystem>
#include <fstream>
#include <iostream>
#include <iterator>

#include "dh2_client.hpp"

using dh2::Vector;

static double square(const Vector &x) {
  double sum = 0;
  for (const auto &entry : x) sum += std::norm(entry);
  return sum;
}

// y = a·x + b·y
static void update(Vector &y, std::complex<double> a, const Vector &x, std::complex<double> b = 1) {
  for (size_t i = 0; i < y.size(); ++i) y[i] = a * x[i] + b * y[i];
}

int main(int count, char **arguments) try {
  if (count != 4) throw std::runtime_error("Usage: solve URL MESH_FILE WAVENUMBER");
  std::ifstream file(arguments[2], std::ios::binary);
  if (!file) throw std::runtime_error(std::string("Cannot open ") + arguments[2]);
  const std::string bytes(std::istreambuf_iterator<char>(file), {}), k = arguments[3];

  dh2::Client client(arguments[1]);
  const std::string mesh = client.upload(std::filesystem::path(arguments[2]).extension().string(), bytes);
  const std::string id = client.build(R"({"mesh": {"id": ")" + mesh + R"("}, "wavenumber": )" + k +
      R"(, "operator": {"identity": 0.5, "adjoint_double_layer": 1, "single_layer": [0, -)" + k + "]}}");
  client.send("DELETE", "/v1/meshes/" + mesh);

  Vector residual = client.field(id, "plane-wave", R"({"direction": [1, 0, 0], "derivative": true})");
  update(residual, {0, -std::stod(k)}, client.field(id, "plane-wave", R"({"direction": [1, 0, 0]})"));
  const double goal = 1e-10 * square(residual);
  Vector x(residual.size()), direction(residual.size());
  double before = 1;
  int iterations = 0;
  for (; square(residual) > goal && iterations < 2000; ++iterations) {
    const Vector gradient = client.matvec(id, residual, "adjoint");
    update(direction, 1, gradient, square(gradient) / before);
    before = square(gradient);
    const Vector image = client.matvec(id, direction);
    update(x, before / square(image), direction);
    update(residual, -before / square(image), image);
  }
  client.remove(id);
  if (square(residual) > goal) throw std::runtime_error("The iteration did not converge");

  std::cerr << "Converged in " << iterations << " iterations\n";
  std::cout.precision(12);
  for (const auto &entry : x) std::cout << entry.real() << ' ' << entry.imag() << '\n';
} catch (const std::exception &error) {
  std::cerr << error.what() << '\n';
  return 1;
}
