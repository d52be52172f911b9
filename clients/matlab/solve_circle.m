function far = solve_circle(url)
% SOLVE_CIRCLE  Scatter a plane wave from the sound-soft unit circle, and return the far field ahead.
%
%   far = solve_circle('http://127.0.0.1:8000')

  n = 300;
  k = 5;
  angle = 2 * pi * (0:n-1)' / n;
  weights = struct('identity', 0.5, 'adjoint_double_layer', 1, 'single_layer', [0, -k]);
  G = dh2_operator(url, [cos(angle), sin(angle)], [1:n; 2:n, 1]', k, 'operator', weights);
  cleanup = onCleanup(G.delete);

  wave = @(derivative) G.field('plane-wave', struct('direction', [1, 0], 'derivative', derivative));
  [x, failed] = gmres(G.apply, wave(true) - 1i * k * wave(false), 50, 1e-5, 2);
  if failed
    error('dh2:gmres', 'GMRES did not converge.');
  end
  far = G.field('far-field', struct('directions', [1, 0], 'single_layer', struct('real', -real(x), 'imag', -imag(x))));
end
