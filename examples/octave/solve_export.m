function solve_export(folder, answers)
% SOLVE_EXPORT  Answer the stationary points of the scenarios that qbdlab export wrote.
%
%   qbdlab export --out export
%   octave --path examples/octave --eval "solve_export('export', 'answers.csv')"
%   qbdlab validate --values answers.csv

out = fopen(answers, 'w', 'n', 'UTF-8');
fprintf(out, 'scenario,measure,start,at,x,value\n');
for file = dir(fullfile(folder, '*.mat'))'
    s = load(fullfile(folder, file.name));
    if isempty(s.down) || ~isempty(s.top)
        continue  % only infinite models with repeating blocks
    end
    boundary = {};
    for m = 1:numel(s.measures)
        measure = s.measures{m};
        for p = 1:numel(measure.points)
            point = measure.points{p};
            if ~isempty(point.start)
                continue  % a transient point
            elseif isempty(boundary)
                [boundary, R] = stationary(s);  % only now, since other models may be unstable
            end
            if strcmp(measure.kind, 'mean_level')
                value = mean_level(boundary, R);
            elseif strcmp(measure.kind, 'level_distribution') && isempty(measure.phase)
                last = min(point.x, s.repeats_from);
                value = boundary{last + 1};
                if point.x > last
                    value = value * R ^ (point.x - last);
                end
                value = sum(value);
            else
                continue
            end
            fprintf(out, '%s,%.17g\n', point.key, value);
        end
    end
end
fclose(out);
end

function [boundary, R] = stationary(s)
% The vectors of the levels 0 to repeats_from, and the R that continues them.
generator = @(local) local - s.discrete * eye(size(local));
R = s.up / -(generator(s.local) + s.up * first_passage(s.down, generator(s.local), s.up));
last = s.repeats_from;
rates = cell(1, last);
censored = generator(s.local) + R * s.down;
for level = last:-1:1
    here = blocks(s, level);
    below = blocks(s, level - 1);
    rates{level} = below.up / -censored;
    censored = generator(below.local) + rates{level} * here.down;
end
censored(:, 1) = 1;
boundary = {eye(1, size(censored, 1)) / censored};
for level = 1:last
    boundary{level + 1} = boundary{level} * rates{level};
end
total = sum([boundary{1:last}]) + sum(boundary{end} / (eye(size(R)) - R));
boundary = cellfun(@(vector) vector / total, boundary, 'UniformOutput', false);
end

function entry = blocks(s, level)
entry = s.levels{find(cellfun(@(one) one.from, s.levels) <= level, 1, 'last')};
end

function G = first_passage(down, local, up)
% Logarithmic reduction.
fall = -local \ down;
rise = -local \ up;
G = fall;
path = rise;
for step = 1:50
    stay = eye(size(G)) - fall * rise - rise * fall;
    fall = stay \ fall ^ 2;
    rise = stay \ rise ^ 2;
    G = G + path * fall;
    path = path * rise;
    if norm(path, inf) < eps
        break
    end
end
end

function value = mean_level(boundary, R)
last = numel(boundary) - 1;
tail = boundary{end} / (eye(size(R)) - R);
value = (0:last - 1) * cellfun(@sum, boundary(1:last))' + last * sum(tail) + sum(tail * R / (eye(size(R)) - R));
end
