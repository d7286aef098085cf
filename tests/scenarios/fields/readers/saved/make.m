% Run once in this folder, with GNU Octave.
save_header_format_string("# Created by Octave");
T = [-2 1.5 0; 0.25 -3 1];
matrix = T; sparse_ = sparse(T); single_ = single(T); complex_ = complex(T, 0); truly_complex = T * i;
diagonal = diag([1 2 3]); wide_diagonal = 2 * eye(2, 3); permutation = eye(3)(:, [2 3 1]);
range = 0:2:10; tenths = 0:0.1:0.3; falling = 10:-4:1; scalar = 2.5; integers = int32([1 2 3; 4 5 6]);
cube = ones(2, 2, 2); note = "7 8 9"; lines = sprintf("a\n# name: T\n# type: scalar\n5"); empty = []; flag = true;
pieces = {[1 2], [3 4; 5 6]}; handle = @(x) scalar * x;
ph.name = "service"; ph.T = T; ph.inner.alpha = [0.5 0.5]; ph.last = 9;
several(1).T = 1; several(2).T = 2;
global shared; shared = [7 8];
names = {"matrix", "sparse_", "single_", "complex_", "truly_complex", "diagonal", "wide_diagonal", "permutation", ...
         "range", "tenths", "falling", "cube", "note", "lines", "empty", "flag", "pieces", "ph", "several", ...
         "integers", "shared", "scalar"};
save("octave-text.mat", "handle", names{:});
save("-v7", "octave-v7.mat", names{:});
save("-v6", "octave-v6.mat", names{:});
save("-hdf5", "octave-hdf5.mat", "T");
save("-binary", "octave-binary.mat", "T");
save octave-T.mat T
save -ascii octave-T-ascii.mat T
save -ascii -double -tabs octave-T-tabs.txt T
save -zip octave-T-zip.mat T
save -v4 octave-T-v4.mat T
csvwrite("octave-T.csv", T);
function shown(name, text)
  file = fopen(name, "w"); fputs(file, text); fclose(file);
end
shown("octave-T-display.txt", evalc("T"));
shown("octave-T-mat2str.txt", mat2str(T));
shown("octave-diagonal-display.txt", evalc("diagonal"));
shown("octave-sparse-display.txt", evalc("sparse_"));
shown("octave-wide-display.txt", evalc("wide = (1:30) / 7"));
fixed_point_format(true); shown("octave-scaled-display.txt", evalc("scaled = 1000.5 * T"));
