//! Users' files, from the study to the answer.

use rungs_io::{Mesh, VtkWriter};

use crate::harness::{Folder, SQUARE, assert_near, example, number, repository};

/// Flow down through `k`, on a domain that each test completes.
fn column(domain: &str) -> Folder {
    Folder::with_study(format!(
        "[pde]\ncoefficient = \"k\"\nboundary = {{ y_max = {{ value = 1 }}, y_min = {{ value = 0 }} }}\n\
         [outputs]\nflow = {{ flux = \"y_min\" }}\n{domain}"
    ))
}

/// Layers 1 and 3 thick and 2 wide, of conductivity 2 and 12: they pass 2 / (1/2 + 3/12).
const IN_SERIES: f64 = 8.0 / 3.0;

fn write_layers(folder: &Folder, name: &str) {
    let image = VtkWriter::rectilinear(&[vec![4_512_345.5, 4_512_347.5], vec![-4.0, -3.0, 0.0]]);
    let image = image.cell_scalars(name, &[2.0, 12.0]).cell_scalars("gaps", &[f64::NAN, 1.0]);
    image.write(&folder.path("layers.vtr")).unwrap();
}

#[test]
fn a_mesh_gives_the_box_the_layers_and_the_names() {
    let folder = column("[domain]\nmesh = \"layers.vtr\"");
    write_layers(&folder, "Perm (mD)");
    let solved = folder.with_sets("solve", &["pde.coefficient=Perm_mD"]).exits(0).json();
    assert_near(&solved["outputs"]["flow"]["value"], IN_SERIES, 1e-9);
    assert_eq!(solved["cells"], serde_json::json!([1, 2]));
    let written = Mesh::read(&folder.path("results/study/sample.vtr")).unwrap();
    assert_eq!((written.axes()[0].origin, &written.axes()[1].widths), (4_512_345.5, &Some(vec![1.0, 3.0])));

    folder.with_sets("solve", &["pde.coefficient=perm_mD"]).exits(2).says(&["did you mean `Perm_mD`"]);
    folder.with_sets("solve", &["pde.coefficient=gaps"]).exits(2).says(&["layers.vtr: in `gaps`: at index [0, 0, 0]"]);
    folder.with_sets("solve", &["domain.size=[1,1]"]).exits(2).says(&["cannot both be given"]);
    folder.with_sets("solve", &["domain.spacing.y=[2,2]"]).exits(2).says(&["layers of its own along y"]);
    folder.with_sets("solve", &["domain.mesh=study.toml"]).exits(2).says(&["no .vti or .vtr file"]);
}

#[test]
fn data_on_unequal_cells_are_weighed_by_volume() {
    let folder =
        column("[domain]\nsize = [2, 4]\norigin = [4512345.5, -4]\n[data.k]\nfile = \"layers.vtr\"\narray = 1");
    write_layers(&folder, "k");
    let solve = |cells: &str, sets: &[&str]| {
        let mut arguments = vec!["solve", "study.toml", "--json", "--cells", cells];
        arguments.extend(sets.iter().flat_map(|set| ["--set", set]));
        folder.rungs(&arguments).exits(0).json()
    };
    for (cells, sets, flow) in [
        ("1,2", &[][..], IN_SERIES),
        ("1,2", &["data.k.flip=[\"y\"]"], IN_SERIES),
        ("1,1", &["data.k.upscale=harmonic"], IN_SERIES),
        ("1,1", &["data.k.upscale=arithmetic"], (2.0 + 3.0 * 12.0) / 4.0 / 2.0),
        ("1,1", &["data.k.upscale=mode"], 12.0 / 2.0),
        ("1,2", &["data.k.upscale=harmonic", "domain.spacing.y=[2.5, 1.5]"], IN_SERIES),
    ] {
        let solved = solve(cells, sets);
        assert_near(&solved["outputs"]["flow"]["value"], flow, 1e-9);
        assert_eq!(solved["warnings"], serde_json::json!([]));
    }
    assert!(solve("1,2", &["domain.size=[2,8]"])["warnings"].to_string().contains("spans -4 to 0 along y"));
}

#[test]
fn every_format_puts_each_value_in_the_same_cell() {
    let study = "[domain]\nsize = [2, 3, 4]\n[data.k]\nfile = \"k\"\n[pde]\ncoefficient = 1\nboundary.all.value = 0\n\
                 [outputs]\nmisfit = { integral = \"abs(k - (x + 2 * y + 6 * z - 3.5)) > 4.5\" }\n\
                 moment = { integral = \"k * x * y^2 * z^3\" }";
    let folder = Folder::with_study(study);
    let sample = |name: &str| std::fs::read(repository().join("crates/io/tests/io/samples").join(name)).unwrap();
    let list: String = (1..=24).map(|value| format!("{value}\n")).collect();
    let mut moments = Vec::new();
    for (contents, sets) in [
        (list.clone().into_bytes(), &["data.k.cells=[2,3,4]"][..]),
        (format!("Grid\n1 2 3 4\nk\n{list}").into_bytes(), &[]),
        (format!("SPECGRID\n2 3 4 1 F /\nPERMX\n{list}/\n").into_bytes(), &[]),
        (sample("c-f8.npy"), &[]),
        (sample("zyx.npy"), &["data.k.axes=zyx"]),
        (format!("Grid\n1 2 3 4\nk\n{}{list}", "7\n".repeat(24)).into_bytes(), &["data.k.realisation=2"]),
        (format!("INTERNAL FACTOR 1\n{list}").into_bytes(), &["data.k.cells=[2,3,4]"]),
        (sample("raw-zlib-64-big.vti"), &["data.k.array=k"]),
    ] {
        folder.write("k", contents);
        let outputs = folder.with_sets("solve", sets).exits(0).json()["outputs"].take();
        assert_eq!(outputs["misfit"]["value"], 0.0);
        moments.push(outputs["moment"].clone());
    }
    assert!(moments.iter().all(|moment| *moment == moments[0]), "{moments:?}");
}

#[test]
fn the_aquitard_leaks_as_layers_in_series_do() {
    let result = Folder::new().rungs(&["run", &example("aquitard"), "--json"]).exits(0).json();
    assert_near(&result["outputs"]["leakage"]["value"], 42.63, 0.01 * 42.63);
}

#[test]
fn cells_that_a_mesh_hides_are_inactive() {
    let folder = column("[domain]\nmesh = \"half.vti\"");
    let image = VtkWriter::new(&[0.0; 2], &[1.0; 2], &[3, 1]).cell_scalars("k", &[2.0, 5.0, f64::NAN]);
    image.active_cells([true, true, false].into_iter()).write(&folder.path("half.vti")).unwrap();
    let solve = |sets| folder.with_sets("solve", sets).exits(0).json();
    assert_near(&solve(&[])["outputs"]["flow"]["value"], 7.0, 1e-9);
    let written = Mesh::read(&folder.path("results/study/sample.vti")).unwrap();
    assert_eq!(written.visible_cells().unwrap(), Some(vec![true, true, false]));
    assert_near(&solve(&["domain.active=x > 1 and visible"])["outputs"]["flow"]["value"], 5.0, 1e-9);
    assert!(solve(&["domain.active=x > 1"])["warnings"].to_string().contains("add `and visible`"));
}

#[test]
fn the_valley_carries_no_flow_through_its_bedrock() {
    let underflow = |sets: &[&str]| {
        let arguments = ["solve", &example("valley"), "--json", "--set", "random.log_k.variance=0"];
        number(&Folder::new().rungs(&[&arguments, sets].concat()).exits(0).json()["outputs"]["underflow"]["value"])
    };
    let (outlined, sealed) = (underflow(&[]), ["--set", "domain.active=", "--set"]);
    let tight =
        underflow(&[&sealed[..], &["pde.coefficient=thickness * exp(log_k) * if(inside == 1, 1, 1e-9)"]].concat());
    assert!((outlined / tight - 1.0).abs() < 1e-6, "{outlined} against {tight}");
}

#[test]
fn a_name_stays_text_in_the_csv() {
    let names = [r#"<b>&"=x"#, "=1+1", "@a", "-2", "a;=1+1,+3"];
    let outputs: String = names.iter().map(|name| format!("'{name}' = {{ integral = 'u' }}\n")).collect();
    let folder = Folder::with_study(SQUARE.replace("[outputs]\n", &format!("[outputs]\n{outputs}")));
    folder.with_sets("run", &["estimator.tolerance=0.2"]).exits(0);
    let mut table = csv::Reader::from_path(folder.path("results/study/levels.csv")).unwrap();
    let header = table.headers().unwrap().clone();
    assert!(names.iter().all(|name| header.iter().any(|title| title == format!("mean_{name}"))));
    for row in [header].into_iter().chain(table.records().map(Result::unwrap)) {
        assert!(
            row.iter().all(|cell| cell.parse::<f64>().is_ok() || !cell.starts_with(['=', '+', '-', '@'])),
            "{row:?}"
        );
    }
}

#[test]
fn a_raster_lies_where_its_coordinates_say() {
    let folder = column("[domain]\nsize = [20, 40]\norigin = [1010, 2000]\n[data.k]\nfile = \"k\"");
    for name in ["gdal.asc", "lzw.tif"] {
        folder.write("k", std::fs::read(repository().join("crates/io/tests/io/samples").join(name)).unwrap());
        let integral = |sets: &[&str]| {
            let sets = [&["outputs.north.integral=k * (y > 2020)"], sets].concat();
            folder.with_sets("solve", &sets).exits(0).json()["outputs"]["north"]["value"].take()
        };
        assert_near(&integral(&[]), 200.0 * (6.0 + 7.0), 1e-9);
        assert_near(&integral(&["domain.size=[30, 60]", "domain.active=k > 0"]), 200.0 * (21.0 + 21.0), 1e-9);
        assert_near(&integral(&["domain.size=[20, 40, 2]", "domain.origin=[1010, 2000, 0]"]), 400.0 * 13.0, 1e-9);
        folder.with_sets("solve", &["domain.origin="]).exits(2).says(&["`origin = [1000.0, 2000.0]`"]);
    }
}

#[test]
fn the_lines_that_a_warning_gives_use_the_rest_of_a_deck() {
    let folder = column("[domain]\nsize = [2, 2]\n[data.k]\nfile = \"deck\"\narray = \"PERMX\"\nflip = [\"y\"]");
    let deck = "DIMENS\n2 1 2 /\nDZ\n2*3 2*1 /\nACTNUM\n1 0 1 0 /\nPERMX\n2*24 2*2 /\nEQUALS\nMULTZ 0.5 4* 1 1 /\n/\n";
    folder.write("deck", deck);
    let warnings = folder.with_sets("solve", &[]).exits(0).json()["warnings"].take();
    let mut sets = Vec::new();
    for warning in warnings.as_array().unwrap() {
        let parts: Vec<_> = warning.as_str().unwrap().split('`').collect();
        for at in (1..parts.len()).step_by(2) {
            let section = parts[at..].iter().find_map(|part| part.strip_prefix(" under [")?.split(']').next());
            sets.push(format!("{}.{}", section.unwrap(), parts[at]));
        }
    }
    let solved = folder.with_sets("solve", &sets.iter().map(String::as_str).collect::<Vec<_>>()).exits(0).json();
    assert_near(&solved["outputs"]["flow"]["value"], IN_SERIES / 2.0, 1e-9);
    assert_eq!(solved["warnings"], serde_json::json!([]), "{sets:?}");
}

#[test]
fn a_result_and_a_checkpoint_notice_a_changed_file() {
    let folder = column("[domain]\nsize = [1, 1]\n[data.k]\nfile = \"deck\"\n[estimator]\ntolerance = 0.1");
    folder.write("deck", "DIMENS\n1 2 1 /\nINCLUDE\n'k.inc' /\n");
    folder.write("k.inc", "PERMX\n2*3 /\n");
    folder.with_sets("run", &[]).exits(0);
    let again = || folder.rungs(&["run", "results/study/result.json", "--json", "--out", "again"]).exits(0);
    assert!(!again().stderr.contains("has changed"));
    folder.write("k.inc", "PERMX\n2*4 /\n");
    let result = again().says(&["k.inc has changed since the result was recorded"]).json();
    assert_near(&result["outputs"]["flow"]["value"], 4.0, 1e-9);
    assert!(result["warnings"][0].to_string().contains("has changed"));
    folder.rungs(&["run", "study.toml", "--resume"]).exits(2).says(&["`data.k.file`"]);
}
