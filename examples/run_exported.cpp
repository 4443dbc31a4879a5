// Runs an exported agent with ONNX Runtime. It reads one observation from each line, and prints each action.
//
//   export ORT=$PWD/ort
//   micromamba create -y -p $ORT -c conda-forge "onnxruntime-cpp=*=*cpu"
//   g++ -std=c++17 run_exported.cpp -I$ORT/include/onnxruntime -I$ORT/include/onnxruntime/core/session \
//       -L$ORT/lib -Wl,-rpath,$ORT/lib -lonnxruntime -o run_exported
//   echo "3.0 1.0 2.0 5.0" | ./run_exported agent.onnx
#include <onnxruntime_cxx_api.h>

#include <algorithm>
#include <iostream>
#include <vector>

int main(int argc, char** argv) {
    if (argc != 2) {
        std::cerr << "usage: run_exported AGENT.onnx < observations\n";
        return 2;
    }
    Ort::Env runtime;
    Ort::SessionOptions options;
    options.SetIntraOpNumThreads(1);
    Ort::Session session(runtime, argv[1], options);
    auto width = [&](int input) { return session.GetInputTypeInfo(input).GetTensorTypeAndShapeInfo().GetShape()[1]; };
    std::vector<float> observation(width(0)), state(width(1), 0.0f);  // an episode starts with zeros

    auto memory = Ort::MemoryInfo::CreateCpu(OrtArenaAllocator, OrtMemTypeDefault);
    auto batch_of_one = [&](std::vector<float>& row) {
        int64_t shape[] = {1, static_cast<int64_t>(row.size())};
        return Ort::Value::CreateTensor<float>(memory, row.data(), row.size(), shape, 2);
    };
    Ort::Value inputs[] = {batch_of_one(observation), batch_of_one(state)};
    const char* input_names[] = {"observation", "state"};
    const char* output_names[] = {"action", "next_state"};

    while (true) {
        for (float& value : observation) {
            if (!(std::cin >> value)) return 0;
        }
        auto outputs = session.Run(Ort::RunOptions{}, input_names, inputs, 2, output_names, 2);
        std::copy_n(outputs[1].GetTensorData<float>(), state.size(), state.begin());
        std::cout << outputs[0].GetTensorData<int64_t>()[0] << std::endl;
    }
}
