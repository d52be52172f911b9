// A dh2 client for C++17 on a little-endian host. Link with -lcurl.
#pragma once

#include <curl/curl.h>

#include <chrono>
#include <complex>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <regex>
#include <stdexcept>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

namespace dh2 {

using Vector = std::vector<std::complex<double>>;

// One kept-alive connection. It sends DH2_API_KEY if that is set, and honours Retry-After.
class Client {
 public:
  explicit Client(std::string url) : url_(std::move(url)), curl_(curl_easy_init(), curl_easy_cleanup) {
    if (!curl_) throw std::runtime_error("libcurl did not start");
  }

  // Stores a mesh file's bytes, and returns its id. Only the name's extension matters.
  std::string upload(const std::string &extension, std::string_view bytes) {
    return member(send("POST", "/v1/meshes?name=mesh" + extension, "application/octet-stream", bytes), "id");
  }

  // Posts a request in JSON, waits for its build, and returns the operator's id.
  std::string build(const std::string &request) {
    std::string record = send("POST", "/v1/operators", "application/json", request);
    const std::string id = member(record, "id");
    while (member(record, "state") == "building") record = send("GET", "/v1/operators/" + id + "?wait=30");
    if (member(record, "state") == "failed") throw std::runtime_error(member(record, "error"));
    return id;
  }

  Vector matvec(const std::string &id, const Vector &x, const std::string &mode = "normal") {
    const std::string_view bytes(reinterpret_cast<const char *>(x.data()), x.size() * sizeof x[0]);
    return vector_of(send("POST", "/v1/operators/" + id + "/matvec?mode=" + mode, "application/octet-stream", bytes));
  }

  // The routes that take JSON and give a vector: plane-wave, point-source, potential and far-field.
  Vector field(const std::string &id, const std::string &route, const std::string &request) {
    return vector_of(send("POST", "/v1/operators/" + id + "/" + route, "application/json", request));
  }

  void remove(const std::string &id) { send("DELETE", "/v1/operators/" + id); }

  std::string send(const char *method, const std::string &path, const std::string &type = "", std::string_view body = {}) {
    std::unique_ptr<curl_slist, void (*)(curl_slist *)> headers(curl_slist_append(nullptr, "Expect:"), curl_slist_free_all);
    curl_slist_append(headers.get(), "Accept: application/octet-stream, application/json");
    if (const char *key = std::getenv("DH2_API_KEY"))
      curl_slist_append(headers.get(), ("Authorization: Bearer " + std::string(key)).c_str());
    CURL *curl = curl_.get();
    std::string answer;
    curl_easy_reset(curl);  // keeps the connection
    if (!type.empty()) {
      curl_slist_append(headers.get(), ("Content-Type: " + type).c_str());
      curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body.empty() ? "" : body.data());
      curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, curl_off_t(body.size()));
    }
    curl_easy_setopt(curl, CURLOPT_URL, (url_ + path).c_str());
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, method);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers.get());
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, collect);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &answer);
    for (int attempt = 1;; ++attempt) {
      answer.clear();
      if (const CURLcode code = curl_easy_perform(curl)) throw std::runtime_error(url_ + ": " + curl_easy_strerror(code));
      long status = 0;
      curl_off_t pause = 0;
      curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
      curl_easy_getinfo(curl, CURLINFO_RETRY_AFTER, &pause);
      if (status < 300) return answer;
      if (pause == 0 || attempt == 60) throw std::runtime_error(std::to_string(status) + ": " + member(answer, "detail"));
      std::this_thread::sleep_for(std::chrono::seconds(pause));
    }
  }

 private:
  static size_t collect(char *data, size_t, size_t size, void *answer) {
    static_cast<std::string *>(answer)->append(data, size);
    return size;
  }

  // The first member of that name whose value is text: all the JSON that a client needs to read.
  static std::string member(const std::string &json, const std::string &name) {
    std::smatch found;
    if (!std::regex_search(json, found, std::regex("\"" + name + R"re("\s*:\s*"((?:[^"\\]|\\.)*)")re")))
      throw std::runtime_error("The answer has no " + name + ": " + json.substr(0, 200));
    return found[1];
  }

  static Vector vector_of(const std::string &bytes) {
    Vector values(bytes.size() / sizeof(Vector::value_type));
    std::memcpy(static_cast<void *>(values.data()), bytes.data(), values.size() * sizeof values[0]);
    return values;
  }

  std::string url_;
  std::unique_ptr<CURL, void (*)(CURL *)> curl_;
};

}  // namespace dh2
