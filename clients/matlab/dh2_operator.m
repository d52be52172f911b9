function G = dh2_operator(url, vertices, elements, wavenumber, varargin)
% DH2_OPERATOR  Build an operator on a dh2 server, for MATLAB and Octave.
%
%   G = dh2_operator(url, vertices, elements, wavenumber, 'tolerance', 1e-4, ...)
%
%   Elements are rows of vertex numbers that start at 1. Further arguments are the request's other
%   members; give a complex weight as [re im]. G is a struct of functions:
%
%     G.apply(x), G.adjoint(x)   products with an N-by-k array, for gmres and its kin
%     G.field(route, request)    a vector from plane-wave, point-source, potential or far-field
%     G.delete()                 free it on the server
%
%   Requests go through the curl command, since Octave's own functions cannot post bytes. The key is
%   taken from DH2_API_KEY.

  kinds = {'', 'segments', 'triangles'};
  request = struct(varargin{:});
  request.mesh = struct('vertices', vertices, kinds{size(elements, 2)}, {num2cell(elements - 1, 2)});
  request.wavenumber = [real(wavenumber), imag(wavenumber)];
  record = jsondecode(char(post_json([url '/v1/operators'], request)));
  place = [url '/v1/operators/' record.id];
  while strcmp(record.state, 'building')
    record = jsondecode(char(send('GET', [place '?wait=30'], 'application/json', [])));
  end
  if strcmp(record.state, 'failed')
    error('dh2:build', '%s', record.error);
  end
  G = struct('record', record);
  G.apply = @(x) matvec([place '/matvec'], record.shape([2 1]), x);
  G.adjoint = @(x) matvec([place '/matvec?mode=adjoint'], record.shape, x);
  G.field = @(route, request) complex_of(post_json([place '/' route], request));
  G.delete = @() send('DELETE', place, 'application/json', []);
end

function y = matvec(url, counts, x)
  if size(x, 1) ~= counts(1)
    error('dh2:length', 'The vector has %d rows, and the operator needs %d.', size(x, 1), counts(1));
  end
  parts = double(full([real(x(:)), imag(x(:))])).';
  y = reshape(complex_of(send('POST', url, 'application/octet-stream', typecast(parts(:), 'uint8'))), counts(2), []);
end

function values = complex_of(bytes)
  parts = typecast(bytes(:), 'double');
  values = complex(parts(1:2:end), parts(2:2:end));
end

function answer = post_json(url, request)
  answer = send('POST', url, 'application/json', uint8(jsonencode(request)));
end

function answer = send(method, url, type, body)
  files = {tempname(), tempname(), tempname()};  % the body, the headers and the answer
  cleanup = onCleanup(@() delete(files{:}));
  headers = sprintf('Content-Type: %s\nAccept: application/octet-stream\nExpect:\nAuthorization: Bearer %s\n', ...
                    type, getenv('DH2_API_KEY'));
  cellfun(@write_file, files, {body, headers, []});
  [failed, status] = system(sprintf( ...
      'curl -s --retry 20 -X %s --data-binary "@%s" -H "@%s" -o "%s" -w "%%{http_code}" "%s"', method, files{:}, url));
  if failed
    error('dh2:connection', 'Cannot reach %s (curl exited with %d).', url, failed);
  end
  file = fopen(files{3}, 'r');
  answer = fread(file, Inf, '*uint8').';
  fclose(file);
  if str2double(status) >= 300
    problem = jsondecode(char(answer));
    error('dh2:server', '%s: %s', status, problem.detail);
  end
end

function write_file(name, bytes)
  file = fopen(name, 'w');
  fwrite(file, bytes, 'uint8');
  fclose(file);
end
